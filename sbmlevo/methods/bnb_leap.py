"""Approximate BNB (Mather, Hasty and Tsimring 2012, supplement E).

The rates for each individual are frozen for a step, at the values that they are expected to
have in its middle, and the step itself is exact BNB. Wins for populations that compete or level
off, above all when mutants start from a single cell.
"""

import math
from collections.abc import Callable

import numpy as np

from sbmlevo.engine.jit import kernel, kernel_entry
from sbmlevo.engine.run import Run, law
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, PAUSED
from sbmlevo.engine.structs import Floats, Ints, Struct
from sbmlevo.engine.tables import FIRST, NOW, ONE
from sbmlevo.methods.bnb import SLOW, Classes, begin, jump, prepare_classes
from sbmlevo.methods.registry import Setup


class Leaping(Struct):
    """The step in progress, and room to choose the next."""

    classes: Classes
    tolerance: float
    fixed_step: float
    watched: Ints  # by slot, like the next four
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
    new_classes = prepare_classes(setup, ())
    watched = np.zeros(setup.tables.counted_end, np.int32)
    watched[[setup.slots[name] for name in setup.watched]] = 1
    return lambda run: Leaping(
        classes=new_classes(run),
        tolerance=setup.tuning.tolerance,
        fixed_step=setup.tuning.step,
        watched=watched,
        any_watched=bool(setup.watched),
        probe=run.values.copy(),
        **{name: np.zeros(len(watched)) for name in ("growth", "inflow", "noise")},
    )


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
    drift = variance = feedback = quantum = 0.0
    for n in range(in_formula + tables.term_start[channel + 1] - tables.term_start[channel]):
        if n < in_formula:
            other = formulas.slots[formulas.slot_start[channel] + n]
        else:
            other = tables.term_slot[tables.term_start[channel] + n - in_formula]
        if not FIRST <= other < tables.counted_end or work.noise[other] <= 0.0:
            continue
        count = probe[other]
        trend = work.growth[other] * count + work.inflow[other]
        shift = max(work.tolerance * count, 1.0)
        shift = -shift if trend < 0.0 and count > shift else shift
        probe[other] = count + shift
        slope = (_per_capita(work, slot, piece) - work.classes.per_capita[piece]) / shift
        probe[other] = count
        drift += slope * trend
        variance += slope * slope * work.noise[other]
        feedback += abs(slope) * count
        quantum = max(quantum, abs(slope))
        work.noise[other] = -work.noise[other]  # marks a species that is named twice
        work.classes.run.budget -= 1
    for other in range(FIRST, tables.counted_end):
        work.noise[other] = abs(work.noise[other])
    if not quantum > 1e-12 * scale / max(probe[slot], 1.0):
        return math.inf
    allowed = max(work.tolerance * scale, min(1.0, 10 * work.tolerance) * quantum)
    # At an equilibrium nothing drifts, but steps as long as the relaxation time inflate the noise.
    return min(allowed / abs(drift), allowed * allowed / variance, 2 * work.tolerance / feedback)


@kernel
def _step_size(work: Leaping) -> float:
    classes, step = work.classes, 2 * work.last_step
    for slot in range(ONE, len(work.growth)):
        count, total = work.probe[slot], 0.0
        first, end = classes.piece_start[slot], classes.piece_start[slot + 1]
        for piece in range(first, end):
            total += classes.per_capita[piece]
        if work.last_step == math.inf and total > 0.0:
            step = min(step, work.tolerance / total)
        if count == 0.0 and work.inflow[slot] == 0.0:
            continue
        for piece in range(first, end):
            scale = classes.per_capita[piece] if classes.role[piece] == SLOW else total
            step = min(step, _piece_limit(work, slot, piece, scale))
        if work.growth[slot] > 0.0:  # the limits above take growth for linear
            step = min(step, 1 / work.growth[slot])
        if work.watched[slot] and total > 0.0:
            size = max(count, 1.0)
            step = min(step, work.tolerance / abs(work.growth[slot]))
            step = min(step, work.tolerance * max(work.tolerance * size, 1.0) / total)
    return step


@kernel
def _begin_step(work: Leaping) -> int:
    run, probe = work.classes.run, work.probe
    for slot in range(len(probe)):
        probe[slot] = run.values[slot]
    _set_rates(work)
    work.last_step = work.fixed_step or _step_size(work)
    now = run.values[NOW]
    work.end = now + max(work.last_step, 1e-14 * now)
    if not work.end < run.stop * (1 - 1e-12):
        work.end = run.stop
    half = (work.end - now) / 2
    probe[NOW] = now + half
    for slot in range(FIRST, len(work.growth)):
        exponent = min(work.growth[slot] * half, 40.0)
        gain = math.expm1(exponent)
        arrived = work.inflow[slot] * half * (gain / exponent if exponent else 1.0)
        probe[slot] += probe[slot] * gain + arrived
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
