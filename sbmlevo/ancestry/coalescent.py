"""Going back through the record of a run, with the number of sampled lines in each class.

In a span, m of a class's first individuals have left all its n last ones. Their tree is a
coalescent point process (Lambert and Stadler 2013): it has n - m splits, whose ages are
independent, with P(age <= t) in proportion to W(t)/(1 + W(t)). W(t) is the mean number that a
surviving line gains over the last t of the span. With inflow at θ times the birth rate, the split
that raises the *level*, the number of lines, to i is an immigrant with the probability θ/(θ + i -
1). So it joins two of k sampled lines, or ends one, with the probability k(θ + k - 1)/(i(θ + i -
1)).

The kernel only counts lines. It lists *operations*, which `assembly.py` applies to them.
"""

import math

import numpy as np

from sbmlevo.engine.quadrature import NODES, POINTS
from sbmlevo.engine.record import (
    FIRING,
    LABEL_BASE,
    MOVE,
    MOVE_SIZE,
    NO_PARENT,
    OFFSPRING_SIZE,
    PANEL,
    PARENT_SIZE,
    SPAN_SIZE,
)
from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.native.structs import Floats, Longs, Struct
from sbmlevo.sampling.streams import Stream, exponential, gamma, uniform
from sbmlevo.sampling.variates import binomial

# The operations. Each is on a class, and has a time and one more number.
MERGE = 0  # two of its lines merge
END = 1  # one of its lines came by inflow, and is a root
TAKE = 2  # one of its lines is the offspring of a firing that no other is
TAKE_SIBLING = 3  # or of a firing that a line which was taken before is
ARRIVE = 4  # the lines of one such firing go to their parent, of this class and the number's label
ARRIVE_AND_MERGE = 5  # and that parent is one of the class's lines
RENAME = 6  # its lines are in the class that the number gives
OPERATION_SIZE = 3

# The part of the levels that is searched at once, with the probability at its lowest as a bound.
_LEVELS_AT_ONCE = 0.25

# For a panel: from its terms to the Legendre coefficients, in x = 2·share - 1, of the integral
# from a time to its end.
_legendre = np.polynomial.legendre
_TO_INTEGRAL = -_legendre.legint(
    _legendre.legvander(2 * POINTS - 1, NODES - 1).T * (np.arange(NODES)[:, None] + 0.5), lbnd=1
).ravel()


class Trace(Struct):
    """The state of the way back. The rows before `end` are still to be read."""

    stream: Stream
    rows: Floats
    end: int
    lines: Floats  # by class: the number of sampled lines
    operations: Longs  # OPERATION_SIZE for each: its code, its class and its number
    times: Floats
    count: int  # of operations
    limit: int  # beyond which those of another row might not fit
    integral: Floats  # the NODES + 1 Legendre coefficients of W in a panel


@kernel_inline
def _list(trace: Trace, code: int, index: int, number: int, time: float) -> None:
    at = trace.count * OPERATION_SIZE
    trace.operations[at], trace.operations[at + 1], trace.operations[at + 2] = code, index, number
    trace.times[trace.count] = time
    trace.count += 1


@kernel_inline
def _chance(lines: float, level: float, ratio: float) -> float:
    """The probability that the split to a level involves the sampled lines."""
    return lines / level * ((lines - 1 + ratio) / (level - 1 + ratio))


@kernel
def _next_level(stream: Stream, lines: float, level: float, lowest: float, ratio: float) -> float:
    """The highest level from `level` down to `lowest` whose split involves sampled lines, or 0.

    Candidates are a geometric number of levels apart, and are thinned.
    """
    while level >= lowest:
        bottom = max(np.ceil(level * (1 - _LEVELS_AT_ONCE)), lowest)
        bound = min(_chance(lines, bottom, ratio), 1.0)
        level -= np.floor(exponential(stream) / -math.log1p(-bound))
        if not level >= bottom:
            level = bottom
        elif uniform(stream) * bound < _chance(lines, level, ratio):
            return level
        level -= 1
    return 0.0


@kernel
def _age_in_span(rows: Floats, at: int, share: float) -> float:
    """The age that has some share of the splits of a span above it. Their rates are constant.

    W(t) = 2·birth·v/(2 + A·v), with v = (exp(Rt) - 1)/R, is the `odds` of `sampling.branching`.
    """
    length, birth, R, A = rows[at + 2], rows[at + 6], rows[at + 7], rows[at + 8]
    whole = math.expm1(min(R * length, 600.0)) / R if R * length > 0.0 else length
    odds = _odds_at(2 * birth * whole / (2 + A * whole), share)
    v = 2 * odds / (2 * birth - A * odds)
    age = math.log1p(R * v) / R if R * v > 0.0 else v
    return age if 0.0 <= age < length else length


@kernel_inline
def _odds_at(whole: float, share: float) -> float:
    """W at the age that has some share of the splits above it, given W of the whole span."""
    return whole * (1 - share) / (1 + share * whole)


@kernel
def _age_in_panel(trace: Trace, at: int, share: float) -> float:
    """The same for rates that depend on time, by bisection on the polynomial for W."""
    rows, integral, whole = trace.rows, trace.integral, 0.0
    for degree in range(NODES + 1):
        integral[degree] = 0.0
    for node in range(NODES):
        whole += rows[at - NODES + node]
        for degree in range(NODES + 1):
            integral[degree] += _TO_INTEGRAL[degree * NODES + node] * rows[at - NODES + node]
    wanted, x, step = _odds_at(whole, share), 0.0, 0.5
    for _ in range(50):
        previous, polynomial, odds = 0.0, 1.0, 0.0
        for n in range(NODES + 1):
            odds += integral[n] * polynomial
            previous, polynomial = (
                polynomial,
                ((2 * n + 1) * x * polynomial - n * previous) / (n + 1),
            )
        x, step = x + step if odds > wanted else x - step, step / 2
    return rows[at + 2] * (1 - x) / 2


@kernel
def _through_span(trace: Trace, at: int, is_panel: bool) -> None:
    """Take a class's lines back through the span whose numbers begin at `at`."""
    rows, stream = trace.rows, trace.stream
    index, first, ratio = int(rows[at]), rows[at + 3], rows[at + 5]
    lines, share = trace.lines[index], 1.0
    size = max(rows[at + 4], lines)  # an approximate method may have fewer
    while lines > 1.0 or (lines == 1.0 and ratio > 0.0):
        level = _next_level(stream, lines, size, max(first + 1, lines), ratio)
        if level == 0.0:
            break
        # The shares of the ages of the remaining splits are uniform. This is one in their order.
        below, above = gamma(stream, level - first), gamma(stream, size - level + 1)
        share *= below / (below + above)
        if uniform(stream) * (lines - 1 + ratio) < ratio:
            _list(trace, END, index, 0, 0.0)
        else:
            age = _age_in_panel(trace, at, share) if is_panel else _age_in_span(rows, at, share)
            _list(trace, MERGE, index, 0, rows[at + 1] - age)
        lines, size = lines - 1, level - 1
    trace.lines[index] = lines


@kernel
def _lines_among(stream: Stream, lines: float, each: float, firings: float, size: float) -> float:
    """How many of a class's sampled lines are among the offspring of some firings.

    That is hypergeometric. For a batch, which is approximate in any case, it is taken as binomial.
    """
    new, size, hits = each * firings, max(size, lines), 0.0
    if firings > 1.0:
        chance = min(new / size, 1.0)
        return min(max(binomial(stream, lines, chance, 1 - chance), lines + new - size), lines, new)
    for drawn in range(int(min(new, lines))):
        hits += uniform(stream) * (size - drawn) < max(new, lines) - hits
    return hits


@kernel
def _through_firing(trace: Trace, at: int) -> None:
    """Take the lines back through a FIRING, whose numbers for the parent begin at `at`."""
    rows, stream = trace.rows, trace.stream
    parent, firings, time = int(rows[at + 1]), rows[at + 5], rows[at + 6]
    families = 0.0  # the firings that have a sampled line among their offspring
    for number in range(int(rows[at])):
        offspring = at - (number + 1) * OFFSPRING_SIZE
        index, each = int(rows[offspring]), rows[offspring + 1]
        if trace.lines[index] == 0.0:
            continue
        hits = _lines_among(stream, trace.lines[index], each, firings, rows[offspring + 2])
        trace.lines[index] -= hits
        for taken in range(int(hits)):
            if parent == NO_PARENT:
                _list(trace, END, index, 0, time)
            elif uniform(stream) * (firings * each - taken) < families * each - taken:
                _list(trace, TAKE_SIBLING, index, 0, time)
            else:
                _list(trace, TAKE, index, 0, time)
                families += 1
    label, others = int(rows[at + 2]) * LABEL_BASE + int(rows[at + 3]), rows[at + 4]
    for _ in range(int(families)):
        if others > 0.0 and uniform(stream) * others < trace.lines[parent]:
            _list(trace, ARRIVE_AND_MERGE, parent, label, time)
        else:
            _list(trace, ARRIVE, parent, label, time)
            trace.lines[parent] += 1


@kernel_entry
@short_loops
def trace_back(trace: Trace) -> int:
    """Read rows from `end` backward, until none is left or the operations reach their limit."""
    rows, lines = trace.rows, trace.lines
    while trace.end > 0 and trace.count <= trace.limit:
        kind = rows[trace.end - 1]
        if kind == FIRING:
            at = trace.end - 1 - PARENT_SIZE
            _through_firing(trace, at)
            trace.end = at - int(rows[at]) * OFFSPRING_SIZE
        elif kind == MOVE:
            trace.end -= 1 + MOVE_SIZE
            source, target = int(rows[trace.end]), int(rows[trace.end + 1])
            if lines[target] > 0.0 and source != target:
                lines[source], lines[target] = lines[target], 0.0
                _list(trace, RENAME, target, source, 0.0)
        else:
            at = trace.end - 1 - SPAN_SIZE
            if lines[int(rows[at])] > 0.0:
                _through_span(trace, at, kind == PANEL)
            trace.end = at - (NODES if kind == PANEL else 0)
    return 0
