"""The direct method (Gillespie 1977). Wins on small networks."""

import math
from collections.abc import Callable

from sbmlevo.engine.audit import strays
from sbmlevo.engine.run import Run, ceiling, is_timed, propensity, rate_failure, try_firing
from sbmlevo.engine.status import FIRED, OK, PAUSED
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.lanes.program import prepare_batching as prepare_batching
from sbmlevo.methods.setup import Setup
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Struct, blank
from sbmlevo.sampling.streams import plain_log, uniform


class Direct(Struct):
    """The propensities, their running sums, and the time of the next firing if it is drawn."""

    run: Run
    rates: Floats
    sums: Floats
    total: float
    is_drawn: bool
    next_time: float
    firings_left: int  # for a method that borrows this one: pause when it comes down to 0


def new_direct(run: Run) -> Direct:
    """The method's struct for a run."""
    return Direct(run=run, rates=blank(len(run.factors)), sums=blank(len(run.factors)))


def prepare(_: Setup) -> Callable[[Run], Direct]:
    """Nothing is shared between runs."""
    return new_direct


@kernel
def step_directly(work: Direct) -> int:
    """Advance a run, as `engine.run` describes."""
    run, rates, sums = work.run, work.rates, work.sums
    tables, values = run.tables, run.values
    if run.stale:
        for channel in range(len(rates)):
            rates[channel] = ceiling(run, channel)
        run.stale = work.is_drawn = False
    while values[NOW] < run.stop:
        if not work.is_drawn:
            total = 0.0
            for channel in range(len(rates)):
                total += rates[channel]
                sums[channel] = total
            if not total < math.inf:
                return rate_failure(run)
            work.next_time = values[NOW] - plain_log(uniform(run.stream)) / total
            work.total, work.is_drawn = total, True
        if work.next_time >= run.stop:
            values[NOW] = run.stop
            break
        if run.budget <= 0:
            return PAUSED
        run.budget -= 1 + len(rates) // 16
        values[NOW], work.is_drawn = work.next_time, False

        target, channel = uniform(run.stream) * work.total, 0
        for other in range(len(rates) - 1):
            channel += sums[other] <= target
        status = try_firing(run, channel, rates[channel])
        if status == OK:
            continue
        if status != FIRED:
            return status
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            slot = tables.change_slot[i]
            for j in range(tables.reader_start[slot], tables.reader_start[slot + 1]):
                rates[tables.readers[j]] = ceiling(run, tables.readers[j])
        work.firings_left -= 1
        if run.watched[channel]:
            return FIRED
        if work.firings_left == 0:
            return PAUSED
    return OK


@kernel_entry
def advance(work: Direct) -> int:
    """Advance a run, as `engine.run` describes."""
    return step_directly(work)


@kernel
def is_astray(work: Direct) -> bool:
    """Whether some stored rate is not the channel's, or below it if that is thinned."""
    run = work.run
    for channel in range(len(work.rates)):
        run.culprit, stored = channel, work.rates[channel]
        if strays(
            propensity(run, channel, run.values), stored * (not is_timed(run, channel)), stored
        ):
            return True
    return False


@kernel_entry
def audit(work: Direct) -> int:
    """Whether a bound is broken, as `engine.audit` describes."""
    return is_astray(work)
