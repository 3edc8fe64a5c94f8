"""The state that `steps.py` and `strain.py` share: the readings, the step and its box."""

from sbmlevo.engine.bounds import Box
from sbmlevo.evolution.law_rates import (
    FIRST,
)
from sbmlevo.evolution.population import (
    FLOATS,
    GENOTYPE,
    INTS,
    Population,
)
from sbmlevo.native.jit import kernel_inline
from sbmlevo.native.structs import Floats, Ints, Longs, Struct

# The kinds of reading: the population, one genotype's count, and a trait's total or its mean.
ALL, NAMED, TOTAL, MEAN = range(4)


class Steps(Struct):
    """One thread's readings, and the step that its run is in. Most arrays are by reading."""

    population: Population
    plan: int  # the addresses of `_plan` and `_admit` in `steps.py`, compiled only for laws
    admit: int
    tolerance: float
    deviations: float  # the standard deviations that the box reaches to either side
    fixed_length: float  # 0 if the tolerance sets the length
    has_readings: Ints  # for the birth law and the death law
    kind: Ints
    subject: Longs  # the genotype that is named, or the trait's column in `Population.floats`
    per_individual: float  # 1/population
    # The step.
    start: float
    middle: float  # the time at which its second half begins, or -1 if it has none
    end: float
    stop: float  # the latest end: the next output time or dilution
    next_length: float  # to try
    # The box.
    box: Box
    variations: Floats  # the workspace of `variation_of`
    box_length: float  # of the step that it was made for
    reuses_left: int
    centre: Floats  # the readings at that time
    fall: Floats  # how far it reaches down from there
    rise: Floats
    # What a new box for the present step would be.
    down: Floats
    up: Floats
    noise_share: Floats  # the part of that room which is for noise, and not for drift
    bulk: Floats  # what a reading would change by if all classes changed by their own size
    events: Floats  # the births and deaths in the step that change a reading
    pushed: Floats  # by mutants, so far
    is_pinned: Ints
    pins: int  # the number of pinned readings


@kernel_inline
def weight(steps: Steps, which: int, index: int) -> float:
    """What one more individual of the class `index` adds to a reading."""
    population, kind = steps.population, steps.kind[which]
    if kind == ALL:
        return 1.0
    if kind == NAMED:
        return 1.0 if population.ints[index * INTS + GENOTYPE] == steps.subject[which] else 0.0
    trait = population.floats[index * FLOATS + steps.subject[which]]
    if kind == TOTAL:
        return trait
    return (trait - population.rates.values[FIRST + which]) * steps.per_individual
