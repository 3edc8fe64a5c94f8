"""Choosing a span of time, and a box that the guarded counts keep to in it.

Births and deaths that are passed over stay in the box by Freedman's inequality. Events that are
seen, such as mutations, get an allowance, and the one that exceeds it ends the span. A span is
halved until no condition can change in the box, and the bounds on thinned rates are tight.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import bounds_of
from sbmlevo.engine.classes import wait
from sbmlevo.engine.guard import FEW, Trend, confine, is_quiet
from sbmlevo.engine.run import is_blocked, just_after
from sbmlevo.engine.status import BAD_RATE, OK, UNBOUNDED_RATE
from sbmlevo.engine.tables import NOW, ONE
from sbmlevo.methods.bnb.state import BIRTH, HIDDEN, THINNED, Jumps, is_finite, set_rates
from sbmlevo.native.formulas import value_of
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline
from sbmlevo.sampling.streams import exponential

# What the planner asks of `freezing`.
LIMIT, FREEZE, CHECK = range(3)

# A slot's sums: rates for one individual that may be hidden, and the flows that are seen.
LEAST_BIRTH, MOST_BIRTH, LEAST_DEATH, MOST_DEATH, GAIN, LOSS, SUMS = range(7)

_SPARE = 8.0  # events that a count is allowed beyond those expected, where there is room
_MAX_CRAWL = 10_000

_FITS, _TOO_WIDE, _UNBOUNDED = range(3)


@kernel
def _survey(work: Jumps) -> None:
    """Bound each rate for one individual over the span, and add them up by slot."""
    span, pieces, tables, sums = work.span, work.pieces, work.run.tables, work.span.sums
    for i in range(len(pieces.guarded)):
        for at in range(pieces.guarded[i] * SUMS, (pieces.guarded[i] + 1) * SUMS):
            sums[at] = 0.0
    for i in range(len(pieces.relevant)):
        piece = pieces.relevant[i]
        parent, mode = pieces.parent[piece], pieces.usual_mode[piece]
        least = most = work.per_capita[piece]
        if pieces.is_timed[piece]:
            least, most = bounds_of(span.at_probe, piece)
        elif mode == THINNED and pieces.read_start[piece] < pieces.read_start[piece + 1]:
            least = most = value_of(pieces.formulas, piece, work.probe)
        span.least[piece], span.most[piece] = least, most
        work.mode[piece] = mode
        if not is_finite(most):
            work.mode[piece] = THINNED  # the bounds in the box will show if it can fire
        elif mode == HIDDEN:
            at = parent * SUMS + (LEAST_BIRTH if pieces.role[piece] == BIRTH else LEAST_DEATH)
            sums[at] += max(least, 0.0)
            sums[at + 1] += most
        else:
            channel, flow = pieces.channel[piece], most * work.run.values[parent]
            for j in range(tables.change_start[channel], tables.change_start[channel + 1]):
                step = tables.change_step[j]
                sums[tables.change_slot[j] * SUMS + (GAIN if step > 0.0 else LOSS)] += (
                    abs(step) * flow
                )


@kernel_inline
def _allowance(expected: float, spare: float) -> float:
    return np.floor(2 * expected + spare) if expected > 0.0 else 0.0


@kernel
def _make_box(work: Jumps, length: float, width: float, tight: bool) -> bool:
    """Confine the guarded counts for a `width` of time, which is the `length` as floats hold it.

    Returns whether a tight box would differ.
    """
    span, guard, sums, guarded = work.span, work.span.guard, work.span.sums, work.pieces.guarded
    differs, spare = False, 0.0 if tight else _SPARE
    for i in range(len(guarded)):
        slot = guarded[i]
        at, size = slot * SUMS, work.run.values[slot]
        birth, death = sums[at + MOST_BIRTH], sums[at + MOST_DEATH]
        gain, loss = sums[at + GAIN] * length, sums[at + LOSS] * length
        is_small = (birth + death) * length * (size + 2 * gain) < FEW
        differs |= (is_small and birth + death > 0.0 and size > 0.0) or 0.0 < gain + loss < _SPARE
        span.is_followed[slot] = span.is_pinned[slot] or (tight and is_small)
        if span.is_followed[slot]:
            gain, loss = gain + birth * size * length, loss + death * size * length
        if span.is_pinned[slot]:
            gain = loss = 0.0
        gain, loss = _allowance(gain, spare), _allowance(loss, spare)
        span.may_gain[slot], span.may_lose[slot] = gain, loss
        if span.is_followed[slot] or birth + death == 0.0 or size + gain == 0.0:
            guard.lows[slot], guard.highs[slot] = max(size - loss, 0.0), size + gain
        else:
            least, most = sums[at + LEAST_BIRTH] - death, birth - sums[at + LEAST_DEATH]
            trend = Trend(least, most, birth + death, 0.0, 0.0)
            guard.lows[slot], guard.highs[slot] = confine(
                guard.certainty, size, gain, loss, trend, width
            )
            if birth == 0.0:
                guard.highs[slot] = size + gain
            if death == 0.0:
                guard.lows[slot] = max(size - loss, 0.0)
    return differs


@kernel
def _bound_candidates(work: Jumps, length: float) -> int:
    """List the thinned pieces with their bounds in the box, and say if those are tight enough."""
    span, pieces, tables, guard = work.span, work.pieces, work.run.tables, work.span.guard
    values, total, floor = work.run.values, 0.0, 0.0
    span.count = 0
    for i in range(len(pieces.relevant)):
        piece = pieces.relevant[i]
        parent, channel = pieces.parent[piece], pieces.channel[piece]
        if work.mode[piece] != THINNED and not is_seen(work, piece):
            continue
        least, most = span.least[piece], span.most[piece]
        reads_counts = pieces.read_start[piece] < pieces.read_start[piece + 1]
        may_wait = reads_counts or parent == ONE  # for a reactant other than its parent
        if guard.highs[parent] == 0.0 or (may_wait and is_blocked(tables, channel, guard.highs)):
            continue
        # Intervals take 0 times infinity for 0, so a rate that has no value now keeps that.
        is_live = values[parent] > 0.0 and not (may_wait and is_blocked(tables, channel, values))
        if reads_counts and (is_finite(most) or not is_live):
            least, most = bounds_of(span.in_box, piece)
        if may_wait and is_blocked(tables, channel, guard.lows):
            least = 0.0
        if most <= 0.0:
            continue
        most *= guard.highs[parent]
        if not most < 1e290:
            work.run.culprit = channel
            return _UNBOUNDED
        least = least * guard.lows[parent] if least > 0.0 else 0.0
        total, floor = total + most, floor + least
        span.candidates[span.count], span.running[span.count] = piece, total
        span.floors[span.count] = least
        span.count += 1
    wasted = (total - floor) * length
    return _FITS if total <= 2 * floor or wasted <= 4 + len(pieces.relevant) / 4 else _TOO_WIDE


@kernel_inline
def is_seen(work: Jumps, piece: int) -> bool:
    """Whether a piece that could be hidden changes a count that is followed."""
    return work.mode[piece] == HIDDEN and work.span.is_followed[work.pieces.parent[piece]] != 0


@kernel_inline
def _ask(work: Jumps, request: int) -> int:
    work.request = request
    return invoke(work.leap, work.leaping) if work.leap else OK


@kernel
def _judge(work: Jumps, length: float) -> int:
    box = work.span.in_box
    work.run.budget -= 2 + len(work.pieces.relevant) // 4
    if work.has_conditions and not is_quiet(work.span.guard, box.start, box.end):
        return _TOO_WIDE
    return _TOO_WIDE if _ask(work, CHECK) != OK else _bound_candidates(work, length)


@kernel
def _takes_too_long(work: Jumps) -> bool:
    """Whether sampling a class at the span's end would take thousands of panels, with no pause."""
    box, pieces, width = work.panels.box, work.pieces, (work.end - work.run.values[NOW]) / 2000
    box.start, box.end = work.end - width, work.end
    for i in range(len(pieces.relevant) if width > 1e-9 * work.end else 0):
        piece = pieces.relevant[i]
        if pieces.is_timed[piece] and pieces.usual_mode[piece] == HIDDEN:
            bounds_of(box, piece)
            is_live = work.run.values[pieces.parent[piece]] > 0.0
            if is_live and box.unresolved[0] * width > 1e-20 and not box.has_corner:
                return True
    return False


@kernel
def _try(work: Jumps, length: float, hopeful: bool) -> int:
    """Try a span with room to spare if that is `hopeful`, and then a tight one."""
    span, now = work.span, work.run.values[NOW]
    end = max(now + length, just_after(now))
    work.end = end if end < work.run.stop * (1 - 1e-15) else work.run.stop
    span.in_box.start = span.at_probe.start = now
    span.in_box.end = span.at_probe.end = max(
        work.end * (1 - 1.2e-16), now
    )  # none fires at the end
    _ask(work, FREEZE)
    if work.sample and _takes_too_long(work):
        return _TOO_WIDE
    _survey(work)
    span.is_tight = not hopeful
    differs = _make_box(work, length, work.end - now, span.is_tight)
    verdict = _judge(work, length)
    if verdict != _FITS and hopeful and differs:
        span.is_tight = True
        _make_box(work, length, work.end - now, True)
        verdict = _judge(work, length)
    span.is_tight &= differs
    return verdict


@kernel
def _begin(work: Jumps) -> None:
    """Put the chosen span into effect."""
    run, span, pieces = work.run, work.span, work.pieces
    now, moves = run.values[NOW], pieces.reads_time or work.leap != 0
    for i in range(len(pieces.relevant)):
        if is_seen(work, pieces.relevant[i]):
            work.mode[pieces.relevant[i]] = THINNED
    if work.leap:
        set_rates(work, ONE)
        wait(work.classes, ONE, now)
    for i in range(len(pieces.guarded)):
        slot = pieces.guarded[i]
        set_rates(work, slot)
        wait(work.classes, slot, now)
        hidden = span.sums[slot * SUMS + MOST_BIRTH] + span.sums[slot * SUMS + MOST_DEATH]
        moves |= hidden > 0.0 and span.guard.highs[slot] > 0.0 and not span.is_followed[slot]
    if not moves:  # then the box holds until an allowance is used up
        work.end = run.stop
    span.next_time = math.inf
    if span.count:
        span.next_time = now + exponential(run.stream) / span.running[span.count - 1]
    run.steps += moves


@kernel_entry
def plan_span(work: Jumps) -> int:
    """Begin a span. The guarded classes must be up to date."""
    run, span, guarded = work.run, work.span, work.pieces.guarded
    now = work.probe[NOW] = run.values[NOW]
    for i in range(len(guarded)):
        work.probe[guarded[i]] = run.values[guarded[i]]
    _ask(work, LIMIT)
    span.number += 1
    hopeful = not span.is_tight or span.number % 8 == 0
    wanted = length = min(span.length, run.stop - now)
    was_unbounded, verdict = False, _try(work, length, hopeful)
    while verdict != _FITS:
        was_unbounded = verdict == _UNBOUNDED
        length /= 2
        if length < 1e-300:
            return BAD_RATE
        verdict = _try(work, length, hopeful)
    span.length = max(span.length, 1.5 * length) if length == wanted else length
    span.crawl = span.crawl + 1 if was_unbounded and length < 1e-13 * now + 1e-290 else 0
    _begin(work)
    return UNBOUNDED_RATE if span.crawl > _MAX_CRAWL else OK
