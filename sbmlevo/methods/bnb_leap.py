"""Approximate BNB (Mather, Hasty and Tsimring 2012, supplement E).

The rates for each individual are frozen for a step, at the values that they are expected to
have in its middle, and the step itself is exact BNB. Wins for populations that compete or level
off, above all when mutants start from a single cell.

A species of which one individual more or less changes a rate by the tolerance is followed event
by event, and each change in it ends the step.
"""

import math
from collections.abc import Callable

import numpy as np

from sbmlevo.engine.jit import kernel, kernel_entry
from sbmlevo.engine.run import Run, law
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, PAUSED, RENEW
from sbmlevo.engine.structs import Floats, Ints, Struct, blank, private
from sbmlevo.engine.tables import FIRST, NOW, ONE
from sbmlevo.engine.windows import suits_leaps
from sbmlevo.methods.bnb import SLOW, Classes, begin, jump, prepare_classes
from sbmlevo.methods.registry import Setup


class Leaping(Struct):
    """The step in progress, and room to choose the next."""

    classes: Classes
    tolerance: float
    fixed_step: float
    role: Ints  # by piece, where its class is not followed event by event
    watched: Ints  # by slot, like the next six
    seen_by: Ints  # the last piece that was found to read it
    room: Floats  # by how much it can change before some rate has moved by the tolerance
    probe: Floats
    growth: Floats  # for one individual, by its own reactions
    inflow: Floats
    noise: Floats  # the variance that a unit of time adds
    any_watched: bool
    last_step: float
    end: float
    in_step: bool


def prepare(setup: Setup) -> Callable[[Run], Leaping]:
    """Classes as for the exact method; conditions are checked after each step."""
    new_classes = prepare_classes(setup, (), False)
    watched = np.zeros(setup.tables.counted_end, np.int32)
    watched[[setup.slots[name] for name in setup.watched]] = 1

    def new(run: Run) -> Leaping:
        classes = new_classes(run)
        role, classes.role = classes.role, private(classes.role, np.int32)
        return Leaping(
            classes=classes,
            tolerance=setup.tuning.tolerance,
            fixed_step=setup.tuning.step,
            role=role,
            room=private(np.full(len(watched), math.inf)),
            watched=watched,
            any_watched=bool(setup.watched),
            probe=private(run.values),
            seen_by=blank(len(watched), np.int32),
            **{name: blank(len(watched)) for name in ("growth", "inflow", "noise")},
        )

    return new


@kernel
def _per_capita(work: Leaping, slot: int, piece: int) -> float:
    """A piece's rate at the probe; in an empty class, the rate that its founder would have."""
    probe, count = work.probe, work.probe[slot]
    probe[slot] = max(count, 1.0)
    rate = law(work.classes.run, work.classes.channel[piece], probe) / probe[slot]
    probe[slot] = count
    return rate


@kernel
def _set_rates(work: Leaping) -> None:
    """The rates at the probe, and the trends that they give."""
    classes, tables = work.classes, work.classes.run.tables
    for slot in range(len(work.growth)):
        work.growth[slot] = work.inflow[slot] = work.noise[slot] = 0.0
    for slot in range(ONE, len(work.growth)):
        for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
            rate = classes.per_capita[piece] = _per_capita(work, slot, piece)
            channel = classes.channel[piece]
            for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
                other, step = tables.change_slot[i], tables.change_step[i]
                work.noise[other] += step * step * rate * work.probe[slot]
                if other == slot:
                    work.growth[slot] += step * rate
                else:
                    work.inflow[other] += step * rate * work.probe[slot]
    classes.run.budget -= len(classes.channel)


@kernel
def _piece_limit(work: Leaping, slot: int, piece: int, scale: float) -> float:
    """The longest step in which a piece's rate stays within the tolerance (Eqs. S42 and S43)."""
    tables, probe = work.classes.run.tables, work.probe
    channel, formulas = work.classes.channel[piece], tables.factors
    in_formula = formulas.slot_start[channel + 1] - formulas.slot_start[channel]
    drift = variance = feedback = 0.0
    allowed = work.tolerance * scale
    for n in range(in_formula + tables.term_start[channel + 1] - tables.term_start[channel]):
        if n < in_formula:
            other = formulas.slots[formulas.slot_start[channel] + n]
        else:
            other = tables.term_slot[tables.term_start[channel] + n - in_formula]
        if not FIRST <= other < tables.counted_end or work.seen_by[other] == piece:
            continue
        work.seen_by[other] = piece
        work.classes.run.budget -= 1
        count = probe[other]
        trend = work.growth[other] * count + work.inflow[other]
        shift = max(work.tolerance * count, 1.0)
        shift = -shift if trend < 0.0 and count > shift else shift
        probe[other] = count + shift
        slope = (_per_capita(work, slot, piece) - work.classes.per_capita[piece]) / shift
        probe[other] = count
        if not abs(slope * shift) > 1e-12 * scale:  # round-off
            continue
        work.room[other] = min(work.room[other], allowed / abs(slope))
        if abs(slope) <= allowed and work.noise[other] > 0.0:
            drift += slope * trend
            variance += slope * slope * work.noise[other]
            feedback += abs(slope) * count
    if variance == 0.0:
        return math.inf
    # At an equilibrium nothing drifts, but steps as long as the relaxation time inflate the noise.
    return min(allowed / abs(drift), allowed * allowed / variance, 2 * work.tolerance / feedback)


@kernel
def _total_rate(work: Leaping, slot: int) -> float:
    classes, total = work.classes, 0.0
    for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
        total += classes.per_capita[piece]
    return total


@kernel
def _step_size(work: Leaping) -> float:
    """The longest step that the present trends allow. Finds each species' room on the way."""
    classes, step = work.classes, 2 * work.last_step
    for slot in range(len(work.room)):
        work.room[slot], work.seen_by[slot] = math.inf, -1
    for slot in range(ONE, len(work.growth)):
        count, total = work.probe[slot], _total_rate(work, slot)
        if work.last_step == math.inf and total > 0.0:
            step = min(step, work.tolerance / total)
        if count == 0.0 and work.inflow[slot] == 0.0:
            work.room[slot] = 0.0  # its rates set no limit, so its founder must end the step
            continue
        for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
            scale = classes.per_capita[piece] if work.role[piece] == SLOW else total
            step = min(step, _piece_limit(work, slot, piece, scale))
        if work.growth[slot] > 0.0:  # the limits above take growth for linear
            step = min(step, 1 / work.growth[slot])
        if work.watched[slot] and total > 0.0:
            size = max(count, 1.0)
            step = min(step, work.tolerance / abs(work.growth[slot]))
            step = min(step, work.tolerance * max(work.tolerance * size, 1.0) / total)
    return step


@kernel
def _project(work: Leaping, time: float, deviations: float) -> float:
    """Move the probe on by the trends, and some standard deviations. The furthest that it went."""
    values, furthest = work.classes.run.values, 0.0
    for slot in range(FIRST, len(work.growth)):
        exponent = min(work.growth[slot] * time, 40.0)
        gain = math.expm1(exponent)
        change = values[slot] * gain + work.inflow[slot] * time * (
            gain / exponent if exponent else 1.0
        )
        change += math.copysign(deviations * math.sqrt(work.noise[slot] * time), change)
        change = 0.0 if work.room[slot] < 1.0 else max(change, -values[slot])
        work.probe[slot] = values[slot] + change
        furthest = max(furthest, abs(change))
    return furthest


@kernel
def _meets_threshold(work: Leaping) -> bool:
    """Whether some rate at the probe is far from what its slopes foretold."""
    classes = work.classes
    classes.run.budget -= len(classes.channel)
    for slot in range(ONE, len(work.growth)):
        if classes.run.values[slot] > 0.0:
            total = _total_rate(work, slot)
            for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
                before, after = classes.per_capita[piece], _per_capita(work, slot, piece)
                scale = before if work.role[piece] == SLOW else total
                if abs(after - before) > 6 * work.tolerance * scale:
                    return True
    return False


@kernel
def _follow_closely(work: Leaping) -> None:
    """With the probe in the middle of the step, say which changes end it early."""
    classes = work.classes
    for slot in range(FIRST, len(work.growth)):
        followed, expected = work.room[slot] < 1.0, work.probe[slot] - classes.run.values[slot]
        classes.centre[slot] = work.probe[slot]
        classes.leeway[slot] = 0.5 if followed else 3 * work.room[slot] + 2 * abs(expected)
        for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
            classes.role[piece] = SLOW if followed else work.role[piece]


@kernel
def _begin_step(work: Leaping) -> int:
    run, probe = work.classes.run, work.probe
    for slot in range(len(probe)):
        probe[slot] = run.values[slot]
    _set_rates(work)
    now, step = run.values[NOW], work.fixed_step
    if not step:
        step = _step_size(work)
        while _project(work, min(step, run.stop - now), 2.0) > 1.0 and _meets_threshold(work):
            step = min(step, run.stop - now) / 2
    work.last_step = step
    work.end = now + max(step, 1e-14 * now)
    if not work.end < run.stop * (1 - 1e-12):
        work.end = run.stop
    half = (work.end - now) / 2
    probe[NOW] = now + half
    _project(work, half, 0.0)
    _follow_closely(work)
    _set_rates(work)
    run.steps += 1
    return begin(work.classes)


@kernel_entry
def advance(work: Leaping) -> int:
    """Advance a run, as `engine.run` describes."""
    run = work.classes.run
    if run.stale:
        run.stale = work.in_step = False
        work.last_step = math.inf
    while work.in_step or run.values[NOW] < run.stop:
        if not work.in_step:
            if run.budget <= 0:
                return PAUSED
            if len(run.tables.timed) and not suits_leaps(run, 4 * work.tolerance):
                return RENEW
            if _begin_step(work) != OK:
                return BAD_RATE
            work.in_step = True
        status = jump(work.classes, min(work.end, run.stop))
        if status != OK:
            return status
        work.in_step = False
        if work.any_watched and run.values[NOW] < run.stop:
            return FIRED
    return OK
