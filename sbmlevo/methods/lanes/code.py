"""The direct method for one network as machine code, with a run in each vector lane.

The counts stay in registers, and a channel is selected without a branch. Every lane does the
arithmetic of `methods.direct` in the same order, so a run has the same numbers in any lane.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from sbmlevo.native.arithmetic import Arithmetic
from sbmlevo.native.llvm import BYTE_POINTER, DOUBLE, WORD, compile_module, unique_name
from sbmlevo.native.tapes import emit

GROUP = 4  # rates are added up in groups of so many, and then the groups: a short chain of sums

# The rows of the lanes' memory, each with one value a lane. The state runs from STREAM to the last
# count. A copy of it follows, from before the last step, and then the inputs.
NEXT_STOP, STREAM, TIME, COUNTS = 0, 1, 5, 6
# The words of the control block. All but the first two have a bit for each lane.
CLOCK, LIMIT, LIVE, DUE, CHANGED, DOUBTFUL = range(6)


class Term(NamedTuple):
    """A tape whose variables and numbers are rows."""

    codes: tuple[int, ...]
    variables: tuple[int, ...]
    numbers: tuple[int, ...]


class ChannelShape(NamedTuple):
    """A channel without its numbers."""

    factor: Term
    terms: tuple[tuple[int, float], ...]
    needs: tuple[tuple[int, float], ...]
    partner: int | None  # the count that the rate is multiplied by as it is added
    sure: int | None  # if it is thinned, the share of its candidates that all are accepted
    change: tuple[tuple[int, float], ...]


class Shape(NamedTuple):
    """All that the code depends on."""

    species: int
    channels: tuple[ChannelShape, ...]
    conditions: tuple[tuple[Term, int], ...]  # each with the row that says whether it held


@functools.lru_cache(maxsize=256)
def generate(shape: Shape, width: int) -> int:
    """The address of `f(memory, control, service, struct)`, which steps until CLOCK is at LIMIT.

    It calls `service(struct)` after a step that is DUE in some live lane: it reached the next stop,
    or a condition had CHANGED before it, or it is DOUBTFUL whether it should have been taken.
    """
    module = ir.Module()
    kind = ir.FunctionType(WORD, [DOUBLE.as_pointer(), WORD.as_pointer(), WORD, BYTE_POINTER])
    function = ir.Function(module, kind, unique_name())
    _Loop(function, shape, width).emit()
    return compile_module(module, [function.name])[0]


class _Loop:
    def __init__(self, function: Any, shape: Shape, width: int) -> None:
        self.function, self.shape, self.width = function, shape, width
        self.b = ir.IRBuilder(function.append_basic_block())
        self.math = Arithmetic(self.b, width)
        self.rows = range(STREAM, COUNTS + shape.species)
        self.state: dict[int, Any] = {}

    def place(self, row: int, kind: Any) -> Any:
        address = self.b.gep(self.function.args[0], [WORD(row * self.width)])
        return self.b.bitcast(address, kind.as_pointer())

    def load(self, row: int) -> Any:
        kind = self.math.word if STREAM <= row < TIME else self.math.real
        return self.b.load(self.place(row, kind), align=min(8 * self.width, 64))

    def store(self, values: dict[int, Any], offset: int = 0) -> None:
        for row, value in values.items():
            self.b.store(value, self.place(row + offset, value.type), align=min(8 * self.width, 64))

    def control(self, index: int) -> Any:
        return self.b.gep(self.function.args[1], [WORD(index)])

    def bits(self, flags: Sequence[Any]) -> Any:
        """The lanes in which any of some flags is set."""
        if not flags:
            return WORD(0)
        merged = functools.reduce(self.b.or_, flags)
        return self.b.zext(self.b.bitcast(merged, ir.IntType(self.width)), WORD)

    def value(self, row: int) -> Any:
        return self.state[row] if row in self.state else self.load(row)

    def term(self, term: Term) -> Any:
        codes, variables, numbers = term
        return emit(
            self.math, codes, lambda n: self.value(variables[n]), lambda n: self.load(numbers[n])
        )

    def emit(self) -> None:
        b, m = self.b, self.math
        start, step, attend, go_on, pause, leave = (
            self.function.append_basic_block() for _ in range(6)
        )
        b.branch(start)
        b.position_at_end(start)
        first = {row: self.load(row) for row in self.rows}
        clock, limit = b.load(self.control(CLOCK)), b.load(self.control(LIMIT))
        b.cbranch(b.icmp_signed("<", clock, limit), step, leave)

        b.position_at_end(step)
        self.state = before = {row: b.phi(value.type) for row, value in first.items()}
        steps = b.phi(WORD)
        time_bits, stream = m.next_bits([before[STREAM + i] for i in range(4)])
        choice_bits, stream = m.next_bits(stream)
        wait, share = m.logarithm(m.unit(time_bits)), m.unit(choice_bits)
        changes, total, doubtful = self.firing(share)
        after = before | dict(enumerate(stream, STREAM))
        after |= {row: b.fadd(before[row], change) for row, change in changes.items()}
        after[TIME] = b.fsub(before[TIME], b.fdiv(wait, total))
        doubtful.append(b.fcmp_unordered(">=", total, m.constant(math.inf)))
        changed = [
            b.xor(*(b.fcmp_unordered("!=", x, m.constant(0.0)) for x in (self.term(term), held)))
            for term, held in ((term, self.load(row)) for term, row in self.shape.conditions)
        ]
        is_late = b.fcmp_unordered(">=", after[TIME], self.load(NEXT_STOP))
        due = b.and_(self.bits([is_late, *doubtful, *changed]), b.load(self.control(LIVE)))
        later = b.add(steps, WORD(1))
        b.cbranch(b.icmp_unsigned("!=", due, WORD(0)), attend, go_on).set_weights([1, 20])

        b.position_at_end(attend)
        self.store(before, len(self.rows))
        self.store(after)
        words = {CLOCK: later, DUE: due, CHANGED: self.bits(changed), DOUBTFUL: self.bits(doubtful)}
        for index, word in words.items():
            b.store(word, self.control(index))
        service = ir.FunctionType(WORD, [BYTE_POINTER]).as_pointer()
        b.call(b.inttoptr(self.function.args[2], service), [self.function.args[3]])
        b.branch(start)

        b.position_at_end(go_on)
        b.cbranch(b.icmp_signed("<", later, limit), step, pause)
        for phi, initial, last in (
            (steps, clock, later),
            *((before[row], first[row], after[row]) for row in self.rows),
        ):
            phi.add_incoming(initial, start)
            phi.add_incoming(last, go_on)
        b.position_at_end(pause)
        self.store(after)
        b.store(later, self.control(CLOCK))
        b.branch(leave)
        b.position_at_end(leave)
        b.ret(WORD(0))

    def weight(self, channel: ChannelShape) -> Any:
        """A channel's rate, but for its partner."""
        b, m, zero = self.b, self.math, self.math.constant(0.0)
        rate = self.term(channel.factor)
        for row, offset in channel.terms:
            term = self.state[row]
            if offset:
                term = b.fsub(term, m.constant(offset))
                term = b.select(b.fcmp_ordered(">", term, zero), term, zero)
            rate = b.fmul(rate, term)
        for row, least in channel.needs:
            rate = b.select(b.fcmp_ordered("<", self.state[row], m.constant(least)), zero, rate)
        return rate

    def running_sums(self, group: Sequence[ChannelShape], weights: Sequence[Any]) -> list[Any]:
        sums: list[Any] = []
        for channel, weight in zip(group, weights, strict=True):
            if channel.partner is None:
                sums.append(self.b.fadd(sums[-1], weight) if sums else weight)
            elif sums:
                sums.append(self.math.multiply_add(weight, self.state[channel.partner], sums[-1]))
            else:
                sums.append(self.b.fmul(weight, self.state[channel.partner]))
        return sums

    def firing(self, share: Any) -> tuple[dict[int, Any], Any, list[Any]]:
        """The change in each count, the total rate, and flags for candidates that are in doubt."""
        b, m, channels = self.b, self.math, self.shape.channels
        groups = [channels[i : i + GROUP] for i in range(0, len(channels), GROUP)]
        weights = [[self.weight(channel) for channel in group] for group in groups]
        sums = list(map(self.running_sums, groups, weights))
        edges = [m.constant(0.0), sums[0][-1]]
        for inner in sums[1:]:
            edges.append(b.fadd(edges[-1], inner[-1]))
        target = b.fmul(share, edges[-1])

        def shifted(edge: Any, inner: Any) -> Any:
            return inner if edge is edges[0] else b.fadd(edge, inner)

        def is_past(level: Any) -> Any:
            return b.fcmp_unordered("<=", level, target)

        doubtful = []
        for group, rates, inner, edge in zip(groups, weights, sums, edges, strict=False):
            for i, channel in enumerate(group):
                if channel.sure is not None:
                    below = shifted(edge, inner[i - 1]) if i else edge
                    sure = b.fadd(below, b.fmul(rates[i], self.load(channel.sure)))
                    doubtful.append(b.and_(is_past(sure), b.not_(is_past(shifted(edge, inner[i])))))

        # First the group, then the place in it.
        outer = [is_past(edge) for edge in edges[1:-1]]
        edge = self.chosen(outer, edges[:-1])
        places = [
            is_past(shifted(edge, self.chosen(outer, [s[min(i, len(s) - 1)] for s in sums])))
            for i in range(len(groups[0]) - 1)
        ]
        constant = functools.cache(m.constant)

        @functools.cache
        def in_group(steps: tuple[float, ...]) -> Any:
            return self.chosen(places, list(map(constant, steps)))

        changes = {}
        for row in dict.fromkeys(row for channel in channels for row, _ in channel.change):
            steps = [tuple(dict(c.change).get(row, 0.0) for c in group) for group in groups]
            changes[row] = self.chosen(outer, list(map(in_group, steps)))
        return changes, edges[-1], doubtful

    def chosen(self, passed: Sequence[Any], options: Sequence[Any]) -> Any:
        """The option after the last border that was passed."""
        value = options[0]
        for flag, last, option in zip(passed, options, options[1:], strict=False):
            value = value if option is last else self.b.select(flag, option, value)
        return value
