"""Firing frequent slow events, such as mutations or switching, in batches.

A *batch* is all of a piece's firings in one span (a step of the method), drawn at once
at its middle. Births and deaths run exactly before and after it. The channels fire for half of the
span in one order and for half in the other (Strang 1968), so the error is of second order. Firings
keep their stoichiometry, and so all conservation laws. A rare channel still fires singly.
"""

import math

from sbmlevo.engine.clock import time_at
from sbmlevo.engine.quadrature import mean_of
from sbmlevo.engine.record import note_firings
from sbmlevo.engine.status import OK, RENEW
from sbmlevo.engine.tables import NOW, ONE
from sbmlevo.methods.bnb.kendall import end_of_panel
from sbmlevo.methods.bnb.state import (
    BATCHED,
    add,
    charge,
    is_finite,
    is_shortest,
    reschedule,
)
from sbmlevo.methods.bnb_leap.state import LeapState
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.sampling.variates import binomial, poisson

_MIN_FIRINGS = 8.0  # the fewest expected firings for which a batch saves work
_MAX_SINGLES = 500.0  # the most expected firings in a span, of a piece that cannot be batched


@kernel
def _longest(leaping: LeapState, slot: int) -> float:
    """The longest span in which a count changes so little that a batch may come at any time."""
    span, count = leaping.work.span, leaping.work.run.values[slot]
    if slot == ONE:
        return math.inf
    if span.is_pinned[slot] or count == 0.0:
        return 0.0
    pace = max(
        (span.gain[slot] + span.loss[slot]) / (2 * count),
        abs(leaping.growth[slot]),
        abs(leaping.inflow[slot]) / (2 * count),
        leaping.noise[slot] / (count * count),
    )
    return 2 * leaping.tolerance / pace


@kernel
def choose_batches(leaping: LeapState) -> int:
    """Mark as BATCHED the pieces that are frequent in the span on trial.

    Returns RENEW, and sets a shorter length, if the span is too long for them.
    """
    work = leaping.work
    span, pieces, tables = work.span, work.pieces, work.run.tables
    width, many = work.end - span.start, _MIN_FIRINGS + pieces.relevant_count / 8
    span.batches = 0
    for i in range(pieces.guarded_count):
        span.in_batch[pieces.guarded[i]] = False
    for k in range(pieces.relevant_count):
        piece = pieces.relevant[k]
        parent, channel = pieces.parent[piece], pieces.channel[piece]
        propensity = span.max_rate[piece] * work.run.values[parent]
        is_frequent = is_finite(propensity) and propensity * span.trial >= many
        if not (leaping.may_batch[piece] and is_frequent):
            continue
        if not pieces.is_linear[piece]:  # it has no batches, but the next span may linearise it
            if propensity * span.trial > _MAX_SINGLES and not is_shortest(work):
                span.length = _MAX_SINGLES / (2 * propensity)
                return RENEW
            continue
        longest = _longest(leaping, parent)
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            longest = min(longest, _longest(leaping, tables.change_slot[i]))
        is_worth = propensity * longest >= many
        # A count that is too small for a batch may soon be large enough, so look again.
        longest = longest if is_worth else 16 * many / propensity
        if width > longest and not is_shortest(work):
            span.length = longest
            return RENEW
        if is_worth and width <= longest:
            work.mode[piece], span.batches = BATCHED, span.batches + 1
            for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
                span.in_batch[tables.change_slot[i]] = True
    return OK


@kernel
def _exposure(leaping: LeapState, piece: int, start: float, end: float) -> float:
    """The integral of a piece's per-capita rate. On failure it is NaN, and `work.status` is set."""
    work, panels, total = leaping.work, leaping.work.panels, 0.0
    if not work.pieces.is_timed[piece]:
        return work.span.max_rate[piece] * max(end - start, 0.0)
    start, end = time_at(work.run, start), time_at(work.run, end)
    panels.chosen[0], panels.count, panels.work = piece, 1, 0
    while start < end:
        stop = end_of_panel(work, start, end)
        total += mean_of(panels.samples, 0) * (stop - start)
        start = stop
    work.run.budget -= panels.work
    return total


@kernel
def _fire(leaping: LeapState, piece: int, exposure: float) -> bool:
    """Draw and apply a piece's firings for some exposure. Returns False if a count overflows.

    The number is binomial if a firing uses up its parent. Otherwise it is Poisson, with a mean that
    allows for what the firings add to the parent.
    """
    work, run, tables = leaping.work, leaping.work.run, leaping.work.run.tables
    parent, channel, parent_step = work.pieces.parent[piece], work.pieces.channel[piece], 0.0
    first, end = tables.change_start[channel], tables.change_start[channel + 1]
    for i in range(first, end):
        parent_step += tables.change_step[i] * (tables.change_slot[i] == parent)
    if parent_step < 0.0:
        fires, stays = -math.expm1(-exposure), math.exp(-exposure)
        number = binomial(run.stream, run.values[parent], fires, stays)
    else:
        per_parent = math.expm1(parent_step * exposure) / parent_step if parent_step else exposure
        number = poisson(run.stream, run.values[parent] * per_parent)
    for i in range(first, end):
        if not add(work, tables.change_slot[i], number * tables.change_step[i]):
            return False
        charge(work, tables.change_slot[i], number * tables.change_step[i])
    if work.classes.is_recorded:
        note_firings(work.classes.record, channel, number, run.values, run.values[NOW])
    return True


@kernel_entry
def fire_batches(leaping: LeapState) -> int:
    """With all classes up to date, fire the batches for the time up to `work.end`.

    If the last span was cut short after its batch, that time is not counted again.
    """
    work, run, pieces = leaping.work, leaping.work.run, leaping.work.pieces
    count = pieces.relevant_count
    for i in range(count):
        piece = pieces.relevant[i]
        if work.mode[piece] == BATCHED:
            start = max(work.span.start, work.span.fired_until[piece])
            leaping.exposure[piece] = _exposure(leaping, piece, start, work.end) / 2
            work.span.fired_until[piece] = max(work.end, start)
            if math.isnan(leaping.exposure[piece]):
                return work.status
    for turn in range(2 * count):  # forwards through the pieces, then backwards
        piece = pieces.relevant[min(turn, 2 * count - 1 - turn)]
        if work.mode[piece] == BATCHED and not _fire(leaping, piece, leaping.exposure[piece]):
            return work.status
    reschedule(work, ONE)
    for i in range(pieces.guarded_count):
        reschedule(work, pieces.guarded[i])
    run.budget -= 8 * work.span.batches
    return OK
