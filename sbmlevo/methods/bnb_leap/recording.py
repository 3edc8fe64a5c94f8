"""The record of a linearised span, for the family tree of a sample. It is an approximation.

Such a span has no single births. So the record gets those that are expected along its mean course:
each class's own births as a span of a birth-death process with that growth, and the other reactions
as batches. The time is divided into slices, in which a batch replaces few of a class's individuals,
and few pairs of lines merge. A class is then as good as unregulated within a slice.
"""

import math

import numpy as np

from sbmlevo.engine.clock import time_at
from sbmlevo.engine.record import note_firings, note_span
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.bnb_leap.rosenbrock import change_at
from sbmlevo.methods.bnb_leap.state import LeapState
from sbmlevo.methods.roles import BIRTH
from sbmlevo.native.formulas import value_of
from sbmlevo.native.jit import kernel, kernel_entry, short_loops
from sbmlevo.sampling.branching import ClassRates
from sbmlevo.sampling.streams import uniform

_MAX_ROWS = 1e5  # for one span, since writing them cannot pause


@kernel
def _set_counts(leaping: LeapState, elapsed: float) -> None:
    """Put the abundant counts, at some time after the span's start, into `recorded_counts`."""
    step, counts = leaping.abundant.step, leaping.abundant.recorded_counts
    for i in range(step.equations.count_size):
        count = step.start[i] + change_at(step, i, elapsed / step.length)
        counts[step.equations.slots[i]] = max(np.floor(count + 0.5), 1.0)


@kernel
def _propensity(leaping: LeapState, piece: int) -> float:
    """That of a piece at the `recorded_counts`, with the rate for one individual of the span."""
    work = leaping.work
    rate = max(value_of(work.pieces.formulas, piece, work.probe), 0.0)
    return rate * leaping.abundant.recorded_counts[work.pieces.parent[piece]]


@kernel
def _slices(leaping: LeapState, start: float, end: float) -> float:
    """How many slices a part of the span needs, judged by its middle. It need not be whole."""
    work, abundant, fastest = leaping.work, leaping.abundant, 0.0
    pieces, tables, counts = work.pieces, work.run.tables, abundant.recorded_counts
    for slot in range(len(counts)):
        counts[slot] = work.run.values[slot]
    _set_counts(leaping, (start + end) / 2)
    for term in range(abundant.equations.term_count):
        piece = abundant.equations.terms[term]
        if piece < abundant.equations.piece_count:
            channel, propensity = pieces.channel[piece], _propensity(leaping, piece)
            for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
                size = counts[tables.change_slot[i]]
                rate = propensity * tables.change_step[i] / size  # at which a line is an offspring
                fastest = max(fastest, 2 * rate / size if pieces.role[piece] == BIRTH else rate)
    return fastest * (end - start) / leaping.tolerance


@kernel_entry
@short_loops
def fits_record(leaping: LeapState) -> int:
    """Whether the span on trial has few enough rows. If not, this sets the longest that has."""
    abundant, length = leaping.abundant, leaping.abundant.step.length
    rows = _slices(leaping, 0.0, length) * abundant.equations.term_count
    if rows > _MAX_ROWS:
        abundant.longest = length * (0.5 * _MAX_ROWS / rows)
    return rows <= _MAX_ROWS


@kernel
def _note_births(leaping: LeapState, variable: int, start: float, end: float) -> None:
    """Note one class's own births in a slice, whose end the `recorded_counts` are at."""
    work, step, equations = leaping.work, leaping.abundant.step, leaping.abundant.equations
    slot, births, length = equations.slots[variable], 0.0, end - start
    size = leaping.abundant.recorded_counts[slot]
    for term in range(equations.term_count):
        piece = equations.terms[term]
        if piece < equations.piece_count and work.pieces.role[piece] == BIRTH:
            births += _propensity(leaping, piece) * (work.pieces.parent[piece] == slot)
    before = max(step.start[variable] + change_at(step, variable, start / step.length), 1.0)
    birth, growth = births / size, math.log(size / before) / length
    growth = min(growth, birth)
    odds = birth * (math.expm1(growth * length) / growth if growth else length)
    lines = max(np.floor(size / (1 + odds) + uniform(work.run.stream)), 1.0)
    rates = ClassRates(birth, birth - growth, 0.0, abs(growth), 2 * max(-growth, 0.0), 0.0, 0.0)
    note_span(work.classes.record, slot, work.span.start + end, length, lines, size, rates)


@kernel_entry
@short_loops
def note_linearised(leaping: LeapState) -> int:
    """Write the rows for the abundant counts, from where they end up to the run's time."""
    work, abundant = leaping.work, leaping.abundant
    equations, first = abundant.equations, abundant.recorded_until
    last = abundant.recorded_until = work.run.elapsed - work.span.start
    if not last > first:
        return 0
    now, work.probe[NOW] = work.probe[NOW], time_at(work.run, work.span.start + (first + last) / 2)
    slices = 1 + int(_slices(leaping, first, last))
    length = (last - first) / slices
    for number in range(slices):
        start = first + number * length
        _set_counts(leaping, start + length)
        for variable in range(equations.count_size):
            _note_births(leaping, variable, start, start + length)
        time = time_at(work.run, work.span.start + start + length)
        for term in range(equations.term_count):
            piece = equations.terms[term]
            if piece < equations.piece_count and work.pieces.role[piece] != BIRTH:
                firings = np.floor(_propensity(leaping, piece) * length + uniform(work.run.stream))
                channel = work.pieces.channel[piece]
                note_firings(work.classes.record, channel, firings, abundant.recorded_counts, time)
    work.probe[NOW] = now
    work.run.budget -= slices * equations.term_count
    return 0
