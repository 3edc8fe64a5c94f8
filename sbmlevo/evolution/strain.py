"""Whether a step is short enough for the tolerance, when laws have readings.

The answer comes from a *box*, which holds the values that the readings are likely to take in the
step. Interval arithmetic bounds each class's rates over it. A *strain* is the ratio of such a bound
to what the tolerance allows, so up to 1 will do. The box has a margin, and serves for further steps
while they stay inside it. A reading that only a few events change may be *pinned* instead: those
events are simulated singly, and each ends the step. If all readings are pinned, the step is exact.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import bounds_of
from sbmlevo.engine.guard import FEW
from sbmlevo.evolution.law_rates import (
    FIRST,
    rate_at,
)
from sbmlevo.evolution.population import (
    FLOATS,
    LEAST_BIRTH,
    LEAST_DEATH,
    MOST_BIRTH,
    MOST_DEATH,
    load_traits,
)
from sbmlevo.evolution.step_state import ALL, MEAN, Steps, weight
from sbmlevo.evolution.variation import variation_of
from sbmlevo.native.jit import kernel, kernel_inline
from sbmlevo.sampling.elementary import expm1

# A step needs room for this many times its drift, and the box is larger again by the margin. Then a
# rate, which may vary in the box by `_BOX_TOLERANCES` tolerances, drifts by one in each half step.
# Its standard deviation in that time is about one tolerance too.
DRIFTS, MARGIN = 5.0, 1.5
_BOX_TOLERANCES = 2 * DRIFTS * MARGIN
_MAX_REUSES = 16  # of a box; then it is tested whether the steps could be longer
AIM = 0.85  # the strain that the length of the next step aims at


@kernel
def _measure(steps: Steps, which: int) -> bool:
    """Find how far a reading may move in the step, and return whether the box has room for it."""
    population, length = steps.population, steps.end - steps.start
    floats, sizes = population.floats, population.classes.sizes
    straight = curved = doubt = variance = events = bulk = 0.0
    least, most = math.inf, -math.inf  # of the weights
    for index in range(population.count):
        each, size, at = weight(steps, which, index), sizes[index], index * FLOATS
        least, most = min(least, each), max(most, each)
        if each:
            fastest = floats[at + MOST_BIRTH] - floats[at + LEAST_DEATH]
            slowest = floats[at + LEAST_BIRTH] - floats[at + MOST_DEATH]
            exponent = min((fastest + slowest) / 2 * length, 100.0)
            change = expm1(exponent)
            exposure = size * length * (change / exponent if exponent else 1.0)
            firings = exposure * (floats[at + MOST_BIRTH] + floats[at + MOST_DEATH])
            straight += each * size * max(exponent, -1.0)
            curved += each * size * change
            doubt += abs(each) * exposure * (fastest - slowest) / 2
            variance += each * each * firings * (1 + max(change, 0.0))
            events += firings
            bulk += abs(each) * size
    # However few the events are, the box has room for one.
    noise = steps.deviations * math.sqrt(variance) + max(most, -least, 0.0)
    down = noise + DRIFTS * max(doubt - min(straight, curved), 0.0)
    up = noise + DRIFTS * max(doubt + max(straight, curved), 0.0)
    steps.noise_share[which] = 2 * noise / (down + up) if noise else 1.0
    if steps.kind[which] == MEAN:  # which stays between the least and the greatest trait
        floor = max(-least, 0.0) / steps.per_individual
        ceiling = max(most, 0.0) / steps.per_individual
    else:  # the rates matter only while someone is alive
        floor, ceiling = max(bulk - (steps.kind[which] == ALL), 0.0), math.inf
    steps.down[which], steps.up[which] = min(MARGIN * down, floor), min(MARGIN * up, ceiling)
    steps.bulk[which], steps.events[which] = bulk, events
    steps.pushed[which], steps.is_pinned[which] = 0.0, 0
    moved = population.rates.values[FIRST + which] - steps.centre[which]
    slack = 1e-12 * (steps.fall[which] + steps.rise[which])  # for round-off
    return (
        min(down, floor) - moved <= steps.fall[which] + slack
        and min(up, ceiling) + moved <= steps.rise[which] + slack
    )


@kernel_inline
def _open_box(steps: Steps, only: int) -> None:
    """Give one reading its range in the box, or with -1 all. The others get a single value."""
    for which in range(len(steps.kind)):
        lo = hi = steps.centre[which]
        if (only < 0 or only == which) and not steps.is_pinned[which]:
            lo, hi = lo - steps.fall[which], hi + steps.rise[which]
        steps.box.lows[FIRST + which], steps.box.highs[FIRST + which] = lo, hi


@kernel
def _spread(steps: Steps) -> tuple[float, float]:
    """How far the readings in the box can move a genotype's rates; and the most that they sum to.

    A jump or a kink counts for more, as if it lay within half a standard deviation.
    """
    box, rates, spread, total = steps.box, steps.population.rates, 0.0, 0.0
    for law in range(2):
        if not steps.has_readings[law]:
            total += rate_at(rates, law, box.start)
            continue
        lo, hi = bounds_of(box, law)
        width = hi - lo
        if rates.reads_time:  # what the time does is simulated exactly
            width = variation_of(box, law, steps.variations)
        spread += width + 4 * MARGIN * steps.deviations * min(box.unresolved[0], width)
        total += hi
    steps.population.work += 4
    return spread, total


@kernel
def class_strain(steps: Steps, index: int) -> float:
    """The strain that the box puts on a class's rates. The box must be open for all readings."""
    population, box, length = steps.population, steps.box, steps.end - steps.start
    load_traits(population, index)
    for slot in range(FIRST):
        box.lows[slot] = box.highs[slot] = population.rates.values[slot]
    spread, total = _spread(steps)
    if not 0.0 < spread < math.inf:
        return 0.0 if spread <= 0.0 else math.inf
    # The rates must change little against their own size, and so must their integral over the step.
    strain = spread * max(1 / total, 2 * length) / (_BOX_TOLERANCES * steps.tolerance)
    # At an equilibrium nothing drifts, but the step must be short against the time of relaxation.
    # The error in the spread is of second order in their ratio. Steps are shorter where the drift
    # is so large that its error would stand out from the noise, and if pinned events cut them off.
    near = 2 * math.sqrt(steps.tolerance)
    far = min(near, 4 * steps.tolerance)
    feedback, count = 0.0, len(steps.kind)
    for which in range(count):
        width = steps.fall[which] + steps.rise[which]
        if width and steps.bulk[which] and not steps.is_pinned[which]:
            allowed = far if steps.pins else min(far * (1 + 16 * steps.noise_share[which]), near)
            scale = steps.bulk[which] / width * length / allowed
            if count > 1 and spread * scale > strain / count:  # then find this reading's own share
                _open_box(steps, which)
                feedback += _spread(steps)[0] * scale
                _open_box(steps, -1)
            else:
                feedback += spread * scale
    return max(strain, feedback)


@kernel
def box_strain(steps: Steps) -> float:
    """The greatest strain that the box puts on any class, from now until the step ends."""
    population, strain = steps.population, 0.0
    steps.box.start = population.now
    steps.box.end = np.nextafter(steps.end, 0.0) if population.rates.reads_time else steps.end
    _open_box(steps, -1)
    for index in range(population.count):
        strain = max(strain, class_strain(steps, index))
    return strain


@kernel
def reading_strain(steps: Steps) -> float:
    """Make the box for the step, pin the readings that need it, and return the strain."""
    count, few, length = len(steps.kind), 0, steps.end - steps.start
    rates, has_room = steps.population.rates, length <= steps.box_length * (1 + 1e-6)
    for which in range(count):
        has_room &= _measure(steps, which)
        few += steps.events[which] < FEW
    if has_room and steps.reuses_left and few < count:
        steps.reuses_left -= 1
        return AIM
    for which in range(count):
        steps.centre[which] = rates.values[FIRST + which]
        steps.fall[which], steps.rise[which] = steps.down[which], steps.up[which]
    steps.pins, steps.box_length = 0, length
    strain = box_strain(steps) if few < count else math.inf
    steps.reuses_left = _MAX_REUSES if strain <= 1.0 and not rates.reads_time else 0
    if strain > 1.0 and few:
        for which in range(count):
            has_range = steps.fall[which] + steps.rise[which] > 0.0
            steps.is_pinned[which] = steps.events[which] < FEW and (has_range or few == count)
            steps.pins += steps.is_pinned[which]
        if steps.pins:
            strain = box_strain(steps) if few < count else 0.0
    return strain
