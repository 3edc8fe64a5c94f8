"""The steps of an experiment whose rates follow laws.

Laws that read the time need steps in which their bounds are tight enough to thin against. That
brings no error. Laws that have readings are approximated by the weak trapezoidal method (Anderson
and Mattingly 2011). The first half of a step has the rates r0 of its start. The second has
2*r1 - r0, where r1 are the rates at the middle. This is of second order in the noise as well as in
the mean, so the spread at an equilibrium is right even if the steps are long.

`strain.py` judges the length of a step, and explains the words box, strain and pinned.

`experiment.py` calls `plan_step` to begin each half, and `step_continues` after each event.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import new_box
from sbmlevo.engine.status import OK, RENEW
from sbmlevo.evolution.law_rates import (
    BAD_LAW,
    FIRST,
    FIRST_HALF,
    LAW_TOO_FAST,
    SECOND_HALF,
    TRANSFERS_MADE,
    rate_at,
)
from sbmlevo.evolution.laws import DEMAND, Laws
from sbmlevo.evolution.population import (
    BIRTH,
    FLOATS,
    FOLLOWED,
    FOR_LAWS,
    GENOTYPE,
    INDEX,
    INTS,
    LEAST_DEATH,
    MOST_BIRTH,
    Population,
    apply_laws,
    set_rates,
)
from sbmlevo.evolution.quantities import COUNT, MEANS, POPULATION
from sbmlevo.evolution.step_state import ALL, MEAN, NAMED, TOTAL, Steps, weight
from sbmlevo.evolution.strain import AIM, DRIFTS, MARGIN, box_strain, class_strain, reading_strain
from sbmlevo.model.formula import symbols
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.native.structs import padded_zeros
from sbmlevo.sampling.elementary import expm1

_MUTANT_STRAIN = 1.5  # what mutants may bring a step to, once it has begun
_SHORTEST = 1e-14  # of steps, relative to the time


def new_steps(population: Population, laws: Laws, tolerance: float, fixed_length: float) -> Steps:
    """Make one thread's steps. `tolerance` is 0 for laws without readings."""
    if not population.rates.is_on:
        return Steps()
    known = {POPULATION: (ALL, 0), DEMAND: (TOTAL, BIRTH)}
    known |= {mean: (MEAN, trait) for mean, trait in zip(MEANS, (BIRTH, INDEX), strict=True)}
    rows = [known.get(name) or (NAMED, int(name.removeprefix(COUNT))) for name in laws.readings]
    steps = Steps(
        population=population,
        plan=_plan.address,
        admit=_admit.address,
        tolerance=tolerance,
        fixed_length=fixed_length,
        has_readings=[any(x in symbols(law) for x in laws.readings) for law in laws.formulas],
        kind=[kind for kind, _ in rows],
        subject=[subject for _, subject in rows],
        is_pinned=padded_zeros(len(rows), np.int32),
    )
    for name in ("centre", "fall", "rise", "down", "up", "noise_share", "bulk", "events", "pushed"):
        setattr(steps, name, padded_zeros(len(rows)))
    if rows:
        lows, highs = (padded_zeros(len(population.rates.values)) for _ in range(2))
        steps.box = new_box(population.rates.formulas, lows, highs, tracks_unresolved=True)
        steps.variations = padded_zeros(len(steps.box.stack))
        # A reading leaves its range with a chance below the square of the tolerance.
        steps.deviations = max(2 * math.sqrt(-math.log(tolerance)), 1.0)
    return steps


@kernel
def _read(steps: Steps, first: int) -> None:
    """Put the readings into the slots from `first` on. All classes must be sampled."""
    population, size = steps.population, 0.0
    sizes, values = population.classes.sizes, population.rates.values
    for index in range(population.count):
        size += sizes[index]
    for which in range(len(steps.kind)):
        total = 0.0
        if steps.kind[which] != MEAN:
            for index in range(population.count):
                total += sizes[index] * weight(steps, which, index)
        elif population.count:  # from the first class's trait, so that equal ones have it as mean
            traits, column = population.floats, steps.subject[which]
            for index in range(1, population.count):
                total += sizes[index] * (traits[index * FLOATS + column] - traits[column])
            total = traits[column] + total / size
        values[first + which] = total
    if first == FIRST:
        steps.per_individual = 1 / max(size, 1.0)


@kernel
def _apply_to_all(steps: Steps, end: float) -> float:
    """Give all classes their rates from now until `end`, and return the strain of the time."""
    population, strain = steps.population, 0.0
    population.rates.end = end
    population.work += population.count
    for index in range(population.count):
        strain = max(strain, apply_laws(population, index))
        if strain > 1.0:
            population.query.genotype = population.ints[index * INTS + GENOTYPE]  # for a message
            break
    return strain


@kernel_inline
def _is_adaptive(steps: Steps) -> bool:
    return len(steps.kind) > 0 and not steps.fixed_length


@kernel
def _choose_end(steps: Steps) -> int:
    """Find a step that is not strained, and give the classes their rates. Returns a status."""
    rates, now = steps.population.rates, steps.start
    shortest = max(_SHORTEST * now, 1e-280)
    length = max(min(steps.next_length, steps.fixed_length or math.inf), shortest)
    time_strain = 0.0 if rates.reads_time else _apply_to_all(steps, math.inf)
    while rates.reads_time or time_strain <= 1.0:
        # Leave no sliver of round-off before the stop.
        steps.end = now + length if now + length * (1 + 1e-6) < steps.stop else steps.stop
        if rates.reads_time:
            time_strain = _apply_to_all(steps, steps.end)
        strain = time_strain
        if strain <= 1.0 and _is_adaptive(steps):
            strain = max(strain, reading_strain(steps))
        if strain <= 1.0 or (length <= shortest and time_strain <= 1.0):
            fitting = steps.end - now
            if abs(strain - AIM) > 0.15:  # otherwise keep the length, so that the box is kept
                fitting *= min(math.sqrt(AIM / strain), 2.0)
            steps.next_length = max(fitting, length) if steps.end == steps.stop else fitting
            return OK
        if length <= shortest:
            break
        length = max(min(length, steps.end - now) * min(max(AIM / strain, 0.25), 0.8), shortest)
    total = rate_at(rates, 0, now) + rate_at(rates, 1, now)  # of the class that was strained
    return LAW_TOO_FAST if total < math.inf and rates.reads_time else BAD_LAW


@kernel
def _follow_pinned(steps: Steps) -> None:
    """Follow the classes that change a pinned reading, and no others."""
    population = steps.population
    for index in range(population.count):
        at = index * INTS + FOLLOWED
        followed = population.ints[at] & ~FOR_LAWS
        for which in range(len(steps.kind) if steps.pins else 0):
            if steps.is_pinned[which] and weight(steps, which, index):
                followed |= FOR_LAWS
        if followed != population.ints[at]:
            population.ints[at] = followed
            set_rates(population, index)


@kernel_entry
@short_loops
def _plan(steps: Steps) -> int:
    """Begin the second half of the step if that is due, and otherwise a new step."""
    population, count = steps.population, len(steps.kind)
    rates, is_middle = population.rates, population.now == steps.middle
    steps.middle = -1.0
    if is_middle:
        _read(steps, FIRST + count)
        rates.half = SECOND_HALF
        if _apply_to_all(steps, steps.end) <= 1.0:
            return OK
    _read(steps, FIRST)
    rates.half, steps.start, steps.pins = FIRST_HALF, population.now, 0
    status = _choose_end(steps)
    _follow_pinned(steps)
    middle = (steps.start + steps.end) / 2
    if steps.pins < count and steps.start < middle < steps.end:
        steps.middle = rates.end = middle
    elif steps.pins == count and not rates.reads_time:  # the rates hold until an event
        steps.end = rates.end = steps.stop
    return status


@kernel_entry
@short_loops
def _admit(steps: Steps) -> int:
    """Make room in the box for the last mutant and its descendants. RENEW if there is none."""
    population, index, is_wider = steps.population, steps.population.changed, False
    floats, at = population.floats, index * FLOATS
    growth = floats[at + MOST_BIRTH] - floats[at + LEAST_DEATH]
    descendants = 1 + expm1(min(max(growth, 0.0) * (steps.end - population.now), 100.0))
    for which in range(len(steps.kind)):
        each = weight(steps, which, index)
        if not each:
            continue
        if steps.is_pinned[which]:
            return RENEW
        steps.pushed[which] += each * descendants
        moved = population.rates.values[FIRST + which] - steps.centre[which]
        reach = moved + MARGIN * DRIFTS * steps.pushed[which]
        if reach > steps.rise[which]:
            steps.rise[which], is_wider = 2 * reach, True
        elif -reach > steps.fall[which]:
            steps.fall[which], is_wider = -2 * reach, True
    strain = 0.0
    if is_wider:
        strain = box_strain(steps)
    elif population.classes.sizes[index] == 1.0 and steps.pins < len(steps.kind):
        strain = class_strain(steps, index)  # the class may be new
    if strain <= _MUTANT_STRAIN:
        return OK
    steps.next_length = max(population.now - steps.start, (steps.end - steps.start) / 4)
    return RENEW


@kernel_inline
def reset_steps(steps: Steps) -> None:
    """Forget the steps of the last run."""
    steps.middle, steps.next_length, steps.reuses_left = -1.0, math.inf, 0


@kernel_inline
def plan_step(steps: Steps, stop: float, transfers: int) -> int:
    """Set the rates until `population.rates.end`, which is by `stop`. Returns a status.

    All classes must be sampled up to the present, and their waiting times must be drawn afterwards.
    """
    values, steps.stop = steps.population.rates.values, stop
    if values[TRANSFERS_MADE] != transfers:
        values[TRANSFERS_MADE], steps.reuses_left = transfers, 0
    return invoke(steps.plan, steps)


@kernel_inline
def step_continues(steps: Steps) -> bool:
    """Whether the rates still hold after the population's last event."""
    population = steps.population
    if population.is_mutant:
        holds = not population.lacks_rates
        holds = holds and (not _is_adaptive(steps) or invoke(steps.admit, steps) == OK)
    else:
        holds = not population.ints[population.changed * INTS + FOLLOWED] & FOR_LAWS
    if not holds:  # a step that is cut short is no reason to try a much longer one
        steps.middle, steps.next_length, steps.reuses_left = -1.0, 0.55 * steps.next_length, 0
    return holds
