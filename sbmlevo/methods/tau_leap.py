"""τ-leaping (Cao, Gillespie and Petzold 2006), with midpoint rates (Anderson et al. 2011).

Channels that are close to running out are critical, and fire one at a time. A leap that would
make a count negative is tried again at half the length. Where a leap would not pay, the direct
method takes over for a while. Wins when all the busy species are abundant.
"""

import math
from collections.abc import Callable

import numpy as np

from sbmlevo.engine.jit import kernel, kernel_entry
from sbmlevo.engine.run import Run, ceiling, is_timed, law, propensity, rate_failure
from sbmlevo.engine.status import FIRED, OK, OVERFLOW, PAUSED, RENEW
from sbmlevo.engine.streams import exponential, uniform
from sbmlevo.engine.structs import Floats, Ints, Struct, blank
from sbmlevo.engine.tables import FIRST, FORMULA, NOW, TIMED_FORMULA
from sbmlevo.engine.variates import poisson
from sbmlevo.engine.windows import suits_leaps
from sbmlevo.methods.direct import Direct, new_direct, step_directly
from sbmlevo.methods.registry import Setup
from sbmlevo.model.network import MAX_COUNT

_EXACT_STEPS = 100
_WORTHWHILE = 10.0  # firings in a leap
_NEGATIVE = -1  # not a status: the leap must be tried again


class Leaps(Struct):
    """Room to choose a leap and to try it."""

    direct: Direct
    tolerance: float
    fixed_step: float
    cutoff: float
    any_watched: bool
    rates: Floats  # by channel, like the next two
    orders: Floats
    critical: Ints
    watched: Ints  # by slot, like the rest
    drift: Floats
    variance: Floats
    outflow: Floats
    trial: Floats
    middle: Floats


def prepare(setup: Setup) -> Callable[[Run], Leaps]:
    """Mark the species that conditions read."""
    watched = np.zeros(setup.tables.counted_end, np.int32)
    watched[[setup.slots[name] for name in setup.watched]] = 1

    def new(run: Run) -> Leaps:
        channels, slots = len(run.factors), len(run.values)
        return Leaps(
            direct=new_direct(run),
            tolerance=setup.tuning.tolerance,
            fixed_step=setup.tuning.step,
            cutoff=setup.tuning.critical,
            any_watched=bool(setup.watched),
            watched=watched,
            rates=blank(channels),
            orders=blank(channels),
            critical=blank(channels, np.int32),
            **{name: blank(slots) for name in ("drift", "variance", "outflow", "trial", "middle")},
        )

    return new


@kernel
def _is_critical(work: Leaps, channel: int) -> bool:
    """Whether a few firings could use up a reactant, or one could matter to a condition."""
    tables, values = work.direct.run.tables, work.direct.run.values
    for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
        slot, step = tables.change_slot[i], tables.change_step[i]
        if values[slot] < -step * work.cutoff:
            return True
        if work.watched[slot] and work.tolerance * values[slot] < abs(step):
            return True
    return False


@kernel
def _survey(work: Leaps) -> tuple[float, float]:
    """The total rates of the critical channels and of the others, and the trends of the latter."""
    run, tables = work.direct.run, work.direct.run.tables
    for slot in range(len(run.values)):
        work.drift[slot] = work.variance[slot] = work.outflow[slot] = 0.0
        work.trial[slot] = run.values[slot]
    critical = others = 0.0
    for channel in range(len(work.rates)):
        rate = work.rates[channel] = ceiling(run, channel)
        work.critical[channel] = _is_critical(work, channel)
        if work.critical[channel]:
            critical += rate
            continue
        others += rate
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            slot, step = tables.change_slot[i], tables.change_step[i]
            work.drift[slot] += step * rate
            work.variance[slot] += step * step * rate
            work.outflow[slot] += max(-step, 0.0) * rate
    return critical, others


@kernel
def _measure_orders(work: Leaps) -> None:
    """By how many percent each rate moves if all counts move by one percent."""
    run, tables, trial = work.direct.run, work.direct.run.tables, work.trial
    for channel in range(len(work.rates)):
        formula = tables.kind[channel] == FORMULA or tables.kind[channel] == TIMED_FORMULA
        terms = tables.term_start[channel + 1] - tables.term_start[channel]
        work.orders[channel] = 0.0 if formula else terms
    for slot in range(FIRST, tables.counted_end):
        count = trial[slot]
        shift = max(work.tolerance * count, 1.0)
        shift = -shift if work.drift[slot] < 0.0 and count > shift else shift
        for i in range(tables.reader_start[slot], tables.reader_start[slot + 1]):
            channel = tables.readers[i]
            if tables.kind[channel] == FORMULA or tables.kind[channel] == TIMED_FORMULA:
                before = law(run, channel, trial)
                trial[slot] = count + shift
                after = law(run, channel, trial)
                trial[slot] = count
                change = abs(after - before) / max(after, before)
                if change > 0.0:
                    work.orders[channel] += change * count / abs(shift)


@kernel
def _longest_leap(work: Leaps) -> float:
    """The longest leap in which no rate should move by more than the tolerance (Eq. 33)."""
    tables, values = work.direct.run.tables, work.direct.run.values
    _measure_orders(work)
    leap = math.inf
    for slot in range(FIRST, tables.counted_end):
        first, end = tables.reader_start[slot], tables.reader_start[slot + 1]
        if work.variance[slot] == 0.0 or not (first < end or work.watched[slot]):
            continue
        order = 1.0
        for i in range(first, end):
            order = max(order, work.orders[tables.readers[i]])
        allowed = max(work.tolerance * values[slot] / order, 1.0)
        leap = min(leap, allowed / abs(work.drift[slot]), allowed * allowed / work.variance[slot])
        # At an equilibrium nothing drifts, but leaps as long as a lifetime inflate the noise.
        leap = min(leap, 2 * allowed / work.outflow[slot])
    return leap


@kernel
def _add_firings(work: Leaps, channel: int, count: float) -> bool:
    """Add firings to the trial state; False if a count overflows."""
    tables = work.direct.run.tables
    for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
        slot, change = tables.change_slot[i], count * tables.change_step[i]
        if not max(change, -change - work.trial[slot]) <= MAX_COUNT - max(work.trial[slot], 0.0):
            work.direct.run.culprit = channel
            return False
        work.trial[slot] += change
    return True


@kernel
def _critical_channel(work: Leaps, total: float, time: float) -> int:
    """The critical channel that fires at a time; -1 if thinning rejects it."""
    run, chosen = work.direct.run, -1
    rest = uniform(run.stream) * total
    for channel in range(len(work.rates)):
        if work.critical[channel] and work.rates[channel] > 0.0 and rest >= 0.0:
            chosen = channel
            rest -= work.rates[channel]
    if is_timed(run, chosen):
        now, run.values[NOW] = run.values[NOW], time
        rate = propensity(run, chosen, run.values)
        run.values[NOW] = now
        if uniform(run.stream) * work.rates[chosen] >= rate:
            return -1
    return chosen


@kernel
def _try_leap(work: Leaps, leap: float, critical: float) -> int:
    run, tables, values = work.direct.run, work.direct.run.tables, work.direct.run.values
    now = values[NOW]
    end = now + max(leap, 1e-14 * now)
    end = end if end < run.stop * (1 - 1e-12) else run.stop
    critical_time = now + exponential(run.stream) / critical
    length = min(end, critical_time) - now
    for slot in range(len(values)):
        work.trial[slot] = work.middle[slot] = values[slot]
    for slot in range(FIRST, tables.counted_end):
        work.middle[slot] = max(values[slot] + work.drift[slot] * length / 2, 0.0)
    work.middle[NOW] = now + length / 2
    for channel in range(len(work.rates)):
        if not work.critical[channel]:
            rate = propensity(run, channel, work.middle)
            if not rate < math.inf:  # the law may have no value between whole counts
                rate = propensity(run, channel, values)
            if not _add_firings(work, channel, poisson(run.stream, rate * length)):
                return OVERFLOW
    if critical_time < end:
        channel = _critical_channel(work, critical, critical_time)
        if channel >= 0 and not _add_firings(work, channel, 1.0):
            return OVERFLOW
    run.steps += 1
    for slot in range(FIRST, tables.counted_end):
        if work.trial[slot] < 0.0:
            return _NEGATIVE
    for slot in range(FIRST, tables.counted_end):
        values[slot] = work.trial[slot]
    values[NOW] = min(end, critical_time)
    return OK


@kernel_entry
def advance(work: Leaps) -> int:
    """Advance a run, as `engine.run` describes."""
    run = work.direct.run
    if run.stale:
        work.direct.firings_left = 0
    while run.values[NOW] < run.stop:
        if work.direct.firings_left > 0:
            status = step_directly(work.direct)
            if status != PAUSED or work.direct.firings_left > 0:
                return status
        if run.budget <= 0:
            return PAUSED
        if len(run.tables.timed) and not suits_leaps(run, 4 * work.tolerance):
            return RENEW
        run.stale = False
        run.budget -= 1 + len(work.rates)
        critical, others = _survey(work)
        if not critical + others < math.inf:
            return rate_failure(run)
        leap = work.fixed_step or _longest_leap(work)
        if not work.fixed_step and not others * min(leap, 1 / critical) >= _WORTHWHILE:
            work.direct.firings_left, run.stale = _EXACT_STEPS, True
            continue
        status = _try_leap(work, leap, critical)
        while status == _NEGATIVE:
            leap = min(leap, run.stop - run.values[NOW]) / 2
            status = _try_leap(work, leap, critical)
        if status != OK:
            return status
        if work.any_watched and run.values[NOW] < run.stop:
            return FIRED
    return OK
