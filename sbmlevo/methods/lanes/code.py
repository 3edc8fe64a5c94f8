"""The direct method for one network as machine code, with a run in each vector lane.

The counts stay in registers, and a channel is selected without a branch. Every lane does the
arithmetic of `methods.direct` in the same order, so a run has the same numbers in any lane.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from sbmlevo.native.arithmetic import Arithmetic
from sbmlevo.native.llvm import BYTE_POINTER, DOUBLE, WORD, compile_module, unique_name
from sbmlevo.native.tapes import NUMBER, emit

# The rows of the lanes' memory, each with one value a lane. The counts and the numbers follow.
STREAM, TIME, TARGET, NEXT_OUTPUT, TOTAL, COUNTS = 0, 4, 5, 6, 7, 8
# The words of the control block.
BUDGET, LIVE, DUE = range(3)


class ChannelShape(NamedTuple):
    """A channel without its numbers. Species are numbered from 0."""

    codes: tuple[int, ...]
    variables: tuple[int, ...]
    terms: tuple[tuple[int, float], ...]
    needs: tuple[tuple[int, float], ...]
    change: tuple[tuple[int, float], ...]


@functools.lru_cache(maxsize=256)
def generate(channels: tuple[ChannelShape, ...], species: int, width: int) -> int:
    """The address of `f(memory, control, service, struct)`, which steps until the budget is spent.

    Whenever the next firing of some live lanes is at or beyond their next output, it calls
    `service(struct)` with those lanes in `control[DUE]`, and returns what that returns unless it
    is 0. A lane whose `TARGET` is then NaN does not fire.
    """
    module = ir.Module()
    kind = ir.FunctionType(WORD, [DOUBLE.as_pointer(), WORD.as_pointer(), WORD, BYTE_POINTER])
    function = ir.Function(module, kind, unique_name())
    _Loop(function, channels, species, width).emit()
    return compile_module(module, [function.name])[0]


class _Loop:
    def __init__(
        self, function: Any, channels: tuple[ChannelShape, ...], species: int, width: int
    ) -> None:
        self.function, self.channels, self.species, self.width = function, channels, species, width
        self.b = ir.IRBuilder(function.append_basic_block())
        self.math = Arithmetic(self.b, width)
        self.kept = [*range(STREAM, TIME + 1), *range(COUNTS, COUNTS + species)]

    def place(self, row: int) -> Any:
        kind = self.math.word if row < TIME else self.math.real
        return self.b.bitcast(
            self.b.gep(self.function.args[0], [WORD(row * self.width)]), kind.as_pointer()
        )

    def load(self, row: int) -> Any:
        return self.b.load(self.place(row), align=8)

    def store(self, values: dict[int, Any]) -> None:
        for row, value in values.items():
            self.b.store(value, self.place(row), align=8)

    def control(self, index: int) -> Any:
        return self.b.gep(self.function.args[1], [WORD(index)])

    def merged(self, *arrivals: tuple[Any, dict[int, Any]]) -> dict[int, Any]:
        """Values that come from one of several blocks."""
        phis = {row: self.b.phi(value.type) for row, value in arrivals[0][1].items()}
        for block, values in arrivals:
            for row, phi in phis.items():
                phi.add_incoming(values[row], block)
        return phis

    def emit(self) -> None:
        b, m = self.b, self.math
        step, attend, resume, fire, pause, leave = (
            self.function.append_basic_block() for _ in range(6)
        )
        entry, first = b.block, {row: self.load(row) for row in self.kept}
        b.branch(step)

        b.position_at_end(step)
        carried = self.merged((entry, first))
        sums = self.running_sums(carried)
        time_bits, stream = m.next_bits([carried[STREAM + i] for i in range(4)])
        choice_bits, stream = m.next_bits(stream)
        later = b.fsub(carried[TIME], b.fdiv(m.logarithm(m.unit(time_bits)), sums[-1]))
        drawn = (
            carried
            | dict(enumerate(stream, STREAM))
            | {TARGET: b.fmul(m.unit(choice_bits), sums[-1])}
        )
        drawn[TIME] = later
        due = b.or_(
            b.fcmp_unordered(">=", later, self.load(NEXT_OUTPUT)),
            b.fcmp_unordered(">=", sums[-1], m.constant(math.inf)),
        )
        due = b.and_(
            b.zext(b.bitcast(due, ir.IntType(self.width)), WORD), b.load(self.control(LIVE))
        )
        b.cbranch(b.icmp_unsigned("!=", due, WORD(0)), attend, fire).set_weights([1, 20])

        b.position_at_end(attend)
        self.store(drawn | {TOTAL: sums[-1]})
        b.store(due, self.control(DUE))
        service = b.inttoptr(
            self.function.args[2], ir.FunctionType(WORD, [BYTE_POINTER]).as_pointer()
        )
        status = b.call(service, [self.function.args[3]])
        b.cbranch(b.icmp_unsigned("!=", status, WORD(0)), leave, resume)
        b.position_at_end(leave)
        b.ret(status)
        b.position_at_end(resume)
        served = {row: self.load(row) for row in drawn}
        b.branch(fire)

        b.position_at_end(fire)
        state = self.merged((step, drawn), (resume, served))
        self.apply_changes(state, sums)
        budget = b.sub(b.load(self.control(BUDGET)), WORD(1))
        b.store(budget, self.control(BUDGET))
        for row, phi in carried.items():
            phi.add_incoming(state[row], fire)
        b.cbranch(b.icmp_signed(">", budget, WORD(0)), step, pause)
        b.position_at_end(pause)
        self.store(state)
        b.ret(WORD(0))

    def running_sums(self, state: dict[int, Any]) -> list[Any]:
        b, m, sums = self.b, self.math, list[Any]()
        row, zero = COUNTS + self.species, m.constant(0.0)

        def count(index: int) -> Any:
            return state[COUNTS + index]

        def pick(source: Callable[[int], Any], indices: Any) -> Callable[[int], Any]:
            return lambda n: source(indices[n])

        for channel in self.channels:
            numbers = range(row, row := row + channel.codes.count(NUMBER))
            rate = emit(m, channel.codes, pick(count, channel.variables), pick(self.load, numbers))
            for index, offset in channel.terms:
                term = b.fsub(count(index), m.constant(offset)) if offset else count(index)
                rate = b.fmul(
                    rate, b.select(b.fcmp_ordered(">", term, zero), term, zero) if offset else term
                )
            for index, least in channel.needs:
                rate = b.select(b.fcmp_ordered("<", count(index), m.constant(least)), zero, rate)
            sums.append(b.fadd(sums[-1], rate) if sums else b.fadd(rate, zero))
        return sums

    def apply_changes(self, state: dict[int, Any], sums: list[Any]) -> None:
        b, m = self.b, self.math
        target, earlier, steps = state.pop(TARGET), None, dict[int, Any]()
        for channel, total in zip(self.channels, sums, strict=True):
            reached = b.fcmp_ordered(">", total, target)
            chosen = reached if earlier is None else b.xor(reached, earlier)
            earlier = reached
            for index, step in channel.change:
                steps[index] = b.select(chosen, m.constant(step), steps.get(index, m.constant(0.0)))
        for index, step in steps.items():
            state[COUNTS + index] = b.fadd(state[COUNTS + index], step)
