"""The main loop of BNB, which goes from one slow event to the next. `state` defines its terms.

The next slow event is the earliest of the classes' waiting times, which are in a heap, and of the
next candidate for the thinned pieces. Where counts are guarded, the loop runs span by span, each a
stretch of time that `spans` has planned. `bnb-leap` uses the same loop.
"""

import math

import numpy as np

from sbmlevo.engine.audit import is_out_of_bounds
from sbmlevo.engine.classes import come_due, schedule_without_band
from sbmlevo.engine.clock import synchronize, time_at
from sbmlevo.engine.record import NO_PARENT, Record, note_firings
from sbmlevo.engine.run import is_blocked
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, PAUSED
from sbmlevo.engine.tables import FIRST, NOW, ONE
from sbmlevo.methods.bnb.layout import Layout, load_rate
from sbmlevo.methods.bnb.state import (
    FINISH,
    SCHEDULED,
    THINNED,
    BnbState,
    add,
    ask_leap,
    charge,
    is_finite,
    overflow,
    reads_counts,
    reschedule,
    resolve_class,
    set_rates,
    update,
)
from sbmlevo.methods.contract import PreparedMethod, Setup
from sbmlevo.native.formulas import value_of
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.sampling.branching import lineage, rates_of, size_after
from sbmlevo.sampling.heap import clear, schedule
from sbmlevo.sampling.streams import exponential, uniform

_STEP_COST = 8
# This many rejections in a row end the span, since the counts are far below the top of their box.
_MAX_REJECTIONS = 100
_REJECTED, _FAILED = -1, -2  # returned instead of a channel's index
_THINNED_EVENT = -1  # in place of a class, since a candidate comes from no class's waiting time


def prepare(setup: Setup) -> PreparedMethod:
    """Prepare exact BNB."""
    layout = Layout(setup, freezes=False)
    return PreparedMethod(
        advance, layout.new_workspace, audit, load_rate, share_record=share_record
    )


def share_record(work: BnbState, record: Record) -> None:
    """Have a workspace write the record for `sample`."""
    work.classes.record, work.classes.is_recorded = record, True
    work.note_firing = note_firing.address


@kernel
def _restart(work: BnbState) -> int:
    """Evaluate the rates afresh, and start all classes at the run's time."""
    run, pieces, classes, span = work.run, work.pieces, work.classes, work.span
    origin = run.origin
    synchronize(run)
    for piece in range(len(span.fired_until)):
        span.fired_until[piece] += origin - run.origin
    for slot in range(len(run.values)):
        work.probe[slot] = run.values[slot]
        if work.plan:
            span.guard.lows[slot] = span.guard.highs[slot] = run.values[slot]
    for piece in range(len(pieces.role)):
        work.mode[piece] = pieces.usual_mode[piece]
        work.per_capita[piece] = 0.0
        if not pieces.is_timed[piece] and not reads_counts(pieces, piece):
            work.per_capita[piece] = value_of(pieces.formulas, piece, run.values)
            if not is_finite(work.per_capita[piece]):
                run.culprit = pieces.channel[piece]
                return BAD_RATE
    clear(classes.heap)
    for slot in range(ONE, len(classes.known_at)):
        set_rates(work, slot)
        classes.known_at[slot] = run.elapsed
        work.lineage_since[slot], work.joining[slot] = math.inf, 0.0
        if run.values[slot] > 0.0 and not pieces.is_guarded[slot]:
            reschedule(work, slot)
    if run.values[NOW] == run.start:  # a run must not inherit from the one before
        span.length, span.is_tight, span.number, span.stalls = math.inf, False, 0, 0
        work.panels.width, work.panels.stalls = math.inf, 0
        for group in range(len(work.matrix_time)):
            work.matrix_time[group] = math.nan
    span.next_time = span.batch_time = math.inf
    run.stale = work.in_span = False
    run.budget -= len(classes.known_at)
    return OK


@kernel_inline
def _start_lineage(work: BnbState, slot: int) -> None:
    """Sample the lineage of one new individual apart from its class, which saves sampling that.

    Its descendants join the class at the next stop. If the lineage has a slow event before then,
    that is put in the heap.
    """
    run, classes = work.run, work.classes
    resolve_class(work, slot, 1.0)
    now, stop = run.elapsed, run.stop - run.origin
    delay, size = lineage(rates_of(classes.rates, slot), stop - now, run.stream)
    work.joining[slot] += size
    if delay < math.inf:
        work.lineage_since[slot] = now
        due = min(now + delay, np.nextafter(stop, 0.0))
        schedule(classes.heap, len(classes.known_at) + slot, due)


@kernel
def _merge_lineage(work: BnbState, slot: int) -> bool:
    """Add a separate lineage to its class, just before the lineage's slow event."""
    run, rates = work.run, rates_of(work.classes.rates, slot)
    _, size = size_after(rates, 1.0, run.elapsed - work.lineage_since[slot], True, run.stream)
    work.lineage_since[slot] = math.inf
    schedule(work.classes.heap, len(work.joining) + slot, math.inf)
    return update(work, slot) and add(work, slot, size)


@kernel_inline
def _scheduled_channel(work: BnbState, slot: int) -> int:
    """Draw which of a class's SCHEDULED pieces its slow event is, and return that channel."""
    pieces = work.pieces
    rest = uniform(work.run.stream) * rates_of(work.classes.rates, slot).slow
    chosen = 0
    for piece in range(pieces.start[slot + 1] - 1, pieces.start[slot] - 1, -1):
        if work.mode[piece] == SCHEDULED and work.per_capita[piece] > 0.0:
            chosen = piece
            rest -= work.per_capita[piece]
            if rest < 0.0:
                break
    return pieces.channel[chosen]


@kernel_inline
def _refresh_class(work: BnbState, slot: int) -> bool:
    """Bring a class up to date and reschedule it, if need be. Returns False on failure."""
    if work.classes.known_at[slot] == work.run.elapsed:
        return True
    if not update(work, slot):
        return False
    reschedule(work, slot)
    return True


@kernel_entry
@short_loops
def note_firing(work: BnbState) -> int:
    """Write the last slow event into the record, once the class of its parent is up to date."""
    run, record = work.run, work.classes.record
    parent = record.parents[run.fired]
    if parent != NO_PARENT and not _refresh_class(work, parent):
        return work.status
    note_firings(record, run.fired, 1.0, run.values, run.values[NOW])
    return OK


@kernel
def _rate_now(work: BnbState, piece: int) -> float:
    """The propensity of a piece at the run's values."""
    pieces, values = work.pieces, work.run.values
    parent = pieces.parent[piece]
    can_block = parent == ONE or reads_counts(pieces, piece)
    tables, channel = work.run.tables, pieces.channel[piece]
    if values[parent] == 0.0 or (can_block and is_blocked(tables, channel, values)):
        return 0.0
    return value_of(pieces.formulas, piece, values) * values[parent]


@kernel
def _try_candidate(work: BnbState) -> int:
    """Thin the candidate that is due, and draw the time of the next.

    Returns its channel if it is accepted, or else _REJECTED or _FAILED.
    """
    run, span, pieces, tables = work.run, work.span, work.pieces, work.run.tables
    total = span.running[span.count - 1]
    level, index, last = uniform(run.stream) * total, 0, span.count - 1
    span.next_time += exponential(run.stream) / total
    while index < last:  # binary search for the first running sum above `level`
        middle = (index + last) // 2
        index, last = (index, middle) if level < span.running[middle] else (middle + 1, last)
    level -= span.running[index - 1] if index else 0.0
    piece = span.candidates[index]
    channel = pieces.channel[piece]
    if level < span.floors[index]:  # accepted whatever the counts are
        return channel
    known = _refresh_class(work, pieces.parent[piece])
    for i in range(pieces.read_start[piece], pieces.read_start[piece + 1]):
        known = known and _refresh_class(work, pieces.reads[i])
    for i in range(tables.need_start[channel], tables.need_start[channel + 1]):
        if pieces.is_guarded[tables.need_slot[i]]:
            known = known and _refresh_class(work, tables.need_slot[i])
    if not known:
        return _FAILED
    rate = _rate_now(work, piece)
    if not rate < math.inf:
        run.culprit, work.status = channel, BAD_RATE
        return _FAILED
    return channel if level < rate else _REJECTED


@kernel
def _jump(work: BnbState) -> int:
    """Fire slow events up to the end of the span, its batch or the stop, whichever comes first.

    Each turn of the loop finds the channel of the next slow event, applies its changes, and draws
    new waiting times. `parent` is the class whose waiting time ran out, or _THINNED_EVENT.
    """
    run, classes, heap, span = work.run, work.classes, work.classes.heap, work.span
    tables, values, count = run.tables, run.values, len(work.joining)
    while True:
        now = min(heap.times[0], span.next_time)
        end = min(work.end, span.batch_time, run.stop - run.origin)
        if not now < end:
            break
        if run.budget <= 0:
            return PAUSED
        run.budget -= _STEP_COST
        run.elapsed, parent = now, heap.items[0]
        values[NOW] = max(time_at(run, now), values[NOW])
        if now < heap.times[0]:  # a thinned candidate comes first
            parent, channel = _THINNED_EVENT, _try_candidate(work)
            if channel == _REJECTED:
                span.rejections += 1
                if span.rejections >= _MAX_REJECTIONS and work.end == math.inf:
                    work.end = now
                continue
        else:
            if parent < count:  # a class is due
                status = come_due(classes, parent, now)
                if status == OK:  # it has no slow event after all, and was rescheduled
                    continue
                fits = status == FIRED or overflow(work, parent)
            else:  # the heap's item count + slot is the separate lineage of that slot
                parent -= count
                fits = _merge_lineage(work, parent)
            channel = _scheduled_channel(work, parent) if fits else _FAILED
        if channel == _FAILED:
            return work.status
        run.steps += 1
        run.fired, changes_parent, span.rejections = channel, False, 0
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            slot, step = tables.change_slot[i], tables.change_step[i]
            can_split = work.splits_lineages[slot] and work.lineage_since[slot] == math.inf
            if can_split and step == 1.0 and slot != parent:
                _start_lineage(work, slot)
                continue
            if not (update(work, slot) and add(work, slot, step)):
                return work.status
            if slot == parent:
                changes_parent = True
            else:
                reschedule(work, slot)
            if work.plan:
                charge(work, slot, step)
        if changes_parent:
            resolve_class(work, parent, values[parent])
            schedule_without_band(classes, parent, run.elapsed)
        elif parent != _THINNED_EVENT:
            reschedule(work, parent)
        if work.note_firing and invoke(work.note_firing, work) != OK:
            return work.status
        if work.lists_firings:
            return FIRED
    run.elapsed = max(run.elapsed, end)
    values[NOW] = max(time_at(run, end), values[NOW]) if end < run.stop - run.origin else run.stop
    return OK


@kernel
def _sample_all(work: BnbState) -> int:
    """At a stop, bring every class up to date, and add the lineages that were sampled apart."""
    run, classes = work.run, work.classes
    for slot in range(FIRST, len(work.joining)):
        joining = work.joining[slot]
        if run.values[slot] + joining == 0.0 and not work.pieces.sampler[slot]:
            continue
        rates = rates_of(classes.rates, slot)
        moves = run.values[slot] > 0.0 and rates.birth + rates.death > 0.0
        moves |= work.pieces.sampler[slot] != 0
        if joining != 0.0 or (moves and classes.known_at[slot] < run.elapsed):
            work.joining[slot] = 0.0
            if not (update(work, slot) and add(work, slot, joining)):
                return work.status
            reschedule(work, slot)
            run.budget -= _STEP_COST // 2
    run.budget -= len(work.joining) // 16
    return OK


@kernel_entry
@short_loops
def advance(work: BnbState) -> int:
    """Advance a run, as `engine.run` describes.

    Each turn of the loop plans a span unless one is under way, fires its slow events, and samples
    the guarded counts. A span of `bnb-leap` with batches takes two turns, as they fire midway.
    """
    run, guarded = work.run, work.pieces.guarded
    if run.stale and _restart(work) != OK:
        return BAD_RATE
    while work.in_span or run.values[NOW] < run.stop:
        if not work.in_span:
            if run.budget <= 0:
                return PAUSED
            work.end = math.inf
            status = invoke(work.plan, work) if work.plan else OK
            if status != OK:
                return status
            work.in_span = True
        status = _jump(work)
        if status != OK:
            return status
        for i in range(work.pieces.guarded_count):
            if not update(work, guarded[i]):
                return work.status
        if work.span.batch_time < math.inf:
            work.span.batch_time = math.inf
            status = invoke(work.fire_batches, work.leaping)
            if status != OK:
                return status
            continue
        if work.end == math.inf:  # the span outlasts the stop
            break
        work.in_span = False
        ask_leap(work, FINISH)
        if work.has_conditions and run.values[NOW] < run.stop:
            return FIRED
    return _sample_all(work)


@kernel_entry
def audit(work: BnbState) -> int:
    """Whether a bound is broken, as `engine.audit` describes."""
    run, span, pieces = work.run, work.span, work.pieces
    if not work.plan or span.number == 0:
        return False
    is_spent = False
    for i in range(pieces.guarded_count):
        slot = pieces.guarded[i]
        if min(span.may_gain[slot], span.may_lose[slot]) < 0.0:
            is_spent = True
        elif not span.guard.lows[slot] <= run.values[slot] <= span.guard.highs[slot]:
            overflow(work, slot)
            return True
    if is_spent or not work.in_span:
        return False
    index = 0
    for i in range(pieces.relevant_count):
        piece, least, most = pieces.relevant[i], 0.0, 0.0
        if index < span.count and span.candidates[index] == piece:
            least = span.floors[index]
            most = span.running[index] * (1 + 1e-15) - (span.running[index - 1] if index else 0.0)
            index += 1
        if work.mode[piece] == THINNED and is_out_of_bounds(_rate_now(work, piece), least, most):
            run.culprit = pieces.channel[piece]
            return True
    return False
