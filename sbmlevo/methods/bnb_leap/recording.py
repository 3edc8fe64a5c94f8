"""The record of a linearised span, for the family tree of a sample. It is an approximation.

Such a span has no single births. So the record gets those that are expected along its mean course:
each class's own births as a span of a birth-death process with that growth, and the other reactions
as batches. The time is divided into slices in which a batch replaces few of a class's individuals.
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

_MAX_SLICES = 10**7  # in one call, which cannot pause; their rows would fill a gigabyte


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
def _slices(leaping: LeapState, length: float) -> int:
    """Into how many slices to divide a time."""
    pieces, tables = leaping.work.pieces, leaping.work.run.tables
    equations, counts, fastest = leaping.abundant.equations, leaping.abundant.recorded_counts, 0.0
    for term in range(equations.term_count):
        piece = equations.terms[term]
        if piece < equations.piece_count and pieces.role[piece] != BIRTH:
            channel, propensity = pieces.channel[piece], _propensity(leaping, piece)
            for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
                fastest = max(
                    fastest, propensity * tables.change_step[i] / counts[tables.change_slot[i]]
                )
    return 1 + int(min(fastest * length / leaping.tolerance, _MAX_SLICES))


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
    for slot in range(len(work.run.values)):
        abundant.recorded_counts[slot] = work.run.values[slot]
    now, work.probe[NOW] = work.probe[NOW], time_at(work.run, work.span.start + (first + last) / 2)
    _set_counts(leaping, (first + last) / 2)
    slices = _slices(leaping, last - first)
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
