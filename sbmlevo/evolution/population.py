"""The living genotypes of an evolving population, with one class for each.

A class is made when its first individual appears. `engine/classes.py` samples its births and deaths
together, in closed form, so that only mutations are events. `next_event` carries out the next one,
and asks the landscape for the mutant and its rates. Classes that have died out are dropped whenever
all classes have been sampled up to the same time.

A class has the rates that the landscape gives its genotype, unless laws replace them
(`law_rates.py`).
"""

import math

from sbmlevo.engine.classes import Classes, catch_up, come_due, enlarge_classes, move_class, wait
from sbmlevo.engine.record import note_offspring, note_parent
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, OVERFLOW
from sbmlevo.evolution.genealogy import NO_ROW, Genealogy, add_lineage, end_lineage, has_room
from sbmlevo.evolution.landscape_call import ANSWERED, MIN_RATE, Query, has_valid_rates
from sbmlevo.evolution.law_rates import (
    OWN_BIRTH,
    OWN_DEATH,
    OWN_INDEX,
    LawRates,
    largest_size,
    rate_at,
    rate_range,
    time_strain,
)
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import invoke, kernel, kernel_inline
from sbmlevo.native.structs import Floats, Ints, Longs, Struct, resize
from sbmlevo.sampling.branching import rates_of, store_rates
from sbmlevo.sampling.heap import schedule
from sbmlevo.sampling.streams import exponential, random_bits, scramble, uniform

# Statuses, besides those of `engine/status.py`.
NO_ANSWER = 40  # the landscape's function failed
NEEDS_EFFECTS = 41  # the landscape has used up its random effects
GENEALOGY_FULL = 43
TOO_FAST, TOO_SLOW = 44, 45  # the rates of the query's genotype are too high or too low
MIN_LIMIT = 64

# The time times a rate, at which round-off in the time reaches 1% of the mean wait.
_MAX_TIME_RATE = 1e14
_NEGLIGIBLE = 1e-32  # events of one individual in a run; even 2^53 of them will have none

# A class's row in `Population.ints`, of width INTS. LINEAGE is its row in the genealogy. RECORDED
# says that it has been in the output. FOLLOWED says that its births and deaths are simulated
# singly, as slow events. It has a bit for each reason: a threshold is near, or a law needs it.
GENOTYPE, LINEAGE, RECORDED, FOLLOWED, INTS = range(5)
FOR_GUARD, FOR_LAWS = 1, 2
# Its row in `Population.floats`, of width FLOATS. First come the landscape's values. Then come the
# bounds on the rates that act, which differ from each other only in a timed class; and the rate of
# such a class's candidates for a mutation.
BIRTH, DEATH, MUTATION, INDEX = range(4)
MOST_BIRTH, MOST_MUTATION, MOST_DEATH, LEAST_BIRTH, LEAST_DEATH, _CANDIDATES, FLOATS = range(4, 11)


class Population(Struct):
    """Classes 0 to `count` - 1, with a hash table from genotypes to them."""

    classes: Classes
    genealogy: Genealogy
    landscape: int  # the address of its compiled function
    query: Query
    now: float
    t_end: float
    rates: LawRates
    lacks_rates: bool  # whether a new class has no rates until the next step
    work: int  # on laws, since the caller last charged it to its budget
    count: int
    limit: int  # the number of buckets, a power of two; at this count, extinct classes are dropped
    ints: Longs
    floats: Floats
    buckets: Ints  # the first class in each, or -1
    chained: Ints  # by class: the next in its bucket, or -1
    # The last event changed the class `changed` by `change`: 1, -1, or 0 if nothing fired.
    changed: int
    change: float
    is_mutant: bool


def enlarge(population: Population, size: int) -> None:
    """Enlarge the arrays to hold `size` classes, keeping those that there are."""
    resize(population, size, ints=INTS, floats=FLOATS, buckets=1, chained=1)
    enlarge_classes(population.classes, size)


@kernel_inline
def _link(population: Population, index: int) -> None:
    """Put a class at the head of its bucket in the hash table."""
    bucket = scramble(population.ints[index * INTS + GENOTYPE]) & (population.limit - 1)
    population.chained[index], population.buckets[bucket] = population.buckets[bucket], index


@kernel
def rehash(population: Population) -> None:
    """Rebuild the hash table, after classes have moved or `limit` has changed."""
    for bucket in range(population.limit):
        population.buckets[bucket] = -1
    for index in range(population.count):
        _link(population, index)


@kernel
def find_or_add(population: Population, genotype: int) -> int:
    """The index of a genotype's class, which is added, empty, if it is new.

    On failure it returns minus the status.
    """
    ints, floats, query = population.ints, population.floats, population.query
    index = population.buckets[scramble(genotype) & (population.limit - 1)]
    while index >= 0:
        if ints[index * INTS + GENOTYPE] == genotype:
            return index
        index = population.chained[index]
    query.genotype, query.uniform = genotype, 0.0  # 0 asks for the rates, not for a mutant
    if invoke(population.landscape, query) != ANSWERED:
        return -NO_ANSWER
    if not has_valid_rates(query):
        return -BAD_RATE
    total = query.birth + query.death + query.mutation
    if total < MIN_RATE and total * population.t_end > _NEGLIGIBLE:
        return -TOO_SLOW
    index, at = population.count, population.count * FLOATS
    population.count += 1
    ints[index * INTS + GENOTYPE], ints[index * INTS + RECORDED] = genotype, 0
    ints[index * INTS + FOLLOWED], ints[index * INTS + LINEAGE] = 0, NO_ROW
    population.classes.sizes[index], population.classes.known_at[index] = 0.0, population.now
    floats[at + BIRTH], floats[at + DEATH] = query.birth, query.death
    floats[at + MUTATION], floats[at + INDEX] = query.mutation, query.index
    if population.rates.is_on:
        population.lacks_rates = apply_laws(population, index) > 1.0
    else:
        floats[at + MOST_BIRTH] = floats[at + LEAST_BIRTH] = query.birth
        floats[at + MOST_DEATH] = floats[at + LEAST_DEATH] = query.death
        floats[at + MOST_MUTATION] = query.mutation
        set_rates(population, index)
    _link(population, index)
    return index


@kernel_inline
def _is_timed(population: Population, index: int) -> bool:
    """Whether a class's rates may change within the step."""
    floats, at = population.floats, index * FLOATS
    return population.rates.reads_time and (
        floats[at + LEAST_BIRTH] < floats[at + MOST_BIRTH]
        or floats[at + LEAST_DEATH] < floats[at + MOST_DEATH]
    )


@kernel_inline
def _needs_integrals(population: Population, index: int) -> bool:
    """Whether a class is sampled from the integrals of its rates, and not by `Classes`."""
    return _is_timed(population, index) and not population.ints[index * INTS + FOLLOWED]


@kernel
def set_rates(population: Population, index: int) -> None:
    """Give a class the rates that it is sampled with."""
    floats, at = population.floats, index * FLOATS
    birth, death, slow = (
        floats[at + MOST_BIRTH],
        floats[at + MOST_DEATH],
        floats[at + MOST_MUTATION],
    )
    if population.ints[index * INTS + FOLLOWED]:
        birth, death, slow = 0.0, 0.0, birth + death + slow
    store_rates(population.classes.rates, index, birth, death, slow)


@kernel_inline
def load_traits(population: Population, index: int) -> None:
    """Put a class's traits where the laws read them."""
    floats, at, values = population.floats, index * FLOATS, population.rates.values
    values[OWN_BIRTH], values[OWN_DEATH] = floats[at + BIRTH], floats[at + DEATH]
    values[OWN_INDEX] = floats[at + INDEX]


@kernel_inline
def _mutation_rate(population: Population, index: int, birth: float) -> float:
    """A class's mutation rate at a birth rate: in the landscape's proportion, if there is one."""
    floats, at = population.floats, index * FLOATS
    return floats[at + MUTATION] * (birth / floats[at + BIRTH] if floats[at + BIRTH] else 1.0)


@kernel
def apply_laws(population: Population, index: int) -> float:
    """Give a class the rates of the laws for the rest of the step, and return their `time_strain`.

    If that is above 1, the step is too long or a law has no value, and the class gets no rates.
    """
    rates, floats, at, now = population.rates, population.floats, index * FLOATS, population.now
    load_traits(population, index)
    birth = rate_range(rates, rates.half, now, rates.end)
    death = rate_range(rates, rates.half + 1, now, rates.end)
    strain = time_strain(birth, death, rates.end - now)
    if strain > 1.0 or birth[1] * population.t_end < _NEGLIGIBLE:
        birth = 0.0, 0.0
    if strain > 1.0 or death[1] * population.t_end < _NEGLIGIBLE:
        death = 0.0, 0.0
    floats[at + LEAST_BIRTH], floats[at + MOST_BIRTH] = birth
    floats[at + LEAST_DEATH], floats[at + MOST_DEATH] = death
    floats[at + MOST_MUTATION] = _mutation_rate(population, index, birth[1])
    set_rates(population, index)
    return strain


@kernel
def _await_candidate(population: Population, index: int) -> None:
    """Draw when a timed class has its next candidate for a mutation."""
    classes, floats, at = population.classes, population.floats, index * FLOATS
    rate, size, time = floats[at + MOST_MUTATION], classes.sizes[index], math.inf
    if rate and size:
        span = classes.horizon - population.now
        rate *= largest_size(size, floats[at + MOST_BIRTH], floats[at + LEAST_DEATH], span)
        time = population.now + exponential(classes.stream) / rate
    floats[at + _CANDIDATES] = rate
    schedule(classes.heap, index, time)


@kernel_inline
def reschedule(population: Population, index: int) -> None:
    """Draw when a class is next due. Call this after it was sampled or changed, or had an event."""
    if _needs_integrals(population, index):
        _await_candidate(population, index)
    else:
        wait(population.classes, index, population.now)


@kernel_inline
def begin_lineage(population: Population, index: int, parent: int) -> None:
    """Enter a class's first individual into the genealogy. `parent` is -1 for a founder."""
    ints, floats, genealogy = population.ints, population.floats, population.genealogy
    before = ints[index * INTS + LINEAGE]  # of a class that died out, but was not yet dropped
    ints[index * INTS + LINEAGE] = add_lineage(
        genealogy,
        ints[index * INTS + GENOTYPE],
        ints[parent * INTS + LINEAGE] if parent >= 0 else NO_ROW,
        parent >= 0 and ints[parent * INTS + RECORDED] != 0,
        population.now,
        floats[index * FLOATS + BIRTH],
        floats[index * FLOATS + INDEX],
    )
    end_lineage(genealogy, before)


@kernel
def _catch_up(population: Population, index: int) -> int:
    """Sample a class's size at the present time. Returns a status."""
    population.query.genotype = population.ints[index * INTS + GENOTYPE]  # for an error message
    classes, rates = population.classes, population.rates
    if not _needs_integrals(population, index):
        fits = catch_up(classes, index, population.now) and classes.sizes[index] < MAX_COUNT
        return OK if fits else OVERFLOW
    load_traits(population, index)
    rates.size, rates.start, rates.stop = (
        classes.sizes[index],
        classes.known_at[index],
        population.now,
    )
    rates.index = index
    status = invoke(rates.sampler, rates)
    classes.sizes[index], classes.known_at[index] = rates.size, population.now
    population.work += rates.panels.work
    return status


@kernel
def _present_rates(population: Population, index: int) -> tuple[float, float, float]:
    """The birth rate, the death rate and the mutation rate of a timed class at this moment."""
    rates = population.rates
    load_traits(population, index)
    birth = rate_at(rates, rates.half, population.now)
    death = rate_at(rates, rates.half + 1, population.now)
    return birth, death, _mutation_rate(population, index, birth)


@kernel
def _try_candidate(population: Population, index: int) -> int:
    """Decide whether a timed class that is due has a mutation. It returns as `come_due` does."""
    status = _catch_up(population, index)
    if status != OK:
        return status
    level = uniform(population.classes.stream) * population.floats[index * FLOATS + _CANDIDATES]
    if level < population.classes.sizes[index] * _present_rates(population, index)[2]:
        return FIRED
    _await_candidate(population, index)
    return OK


@kernel_inline
def _draw_followed_event(population: Population, index: int) -> float:
    """Draw the event of a followed class: a birth (1), a death (-1) or a mutation (0).

    In a timed class it may also be none of them (NaN).
    """
    floats, at = population.floats, index * FLOATS
    birth, death, mutation = floats[at + MOST_BIRTH], floats[at + MOST_DEATH], math.inf
    if _is_timed(population, index):
        birth, death, mutation = _present_rates(population, index)
    level = uniform(population.classes.stream) * rates_of(population.classes.rates, index).slow
    if level < birth + death:
        return 1.0 if level < birth else -1.0
    return 0.0 if level < birth + death + mutation else math.nan


@kernel_inline
def _is_too_fast(population: Population, index: int) -> bool:
    """Whether the clock cannot resolve a generation of a class, or the wait for its next mutant.

    Deaths alone do no harm, however fast they are, and nor do the few births of a large class
    that are followed near a threshold.
    """
    floats, at = population.floats, index * FLOATS
    rate = floats[at + MOST_BIRTH] + floats[at + MOST_MUTATION] * population.classes.sizes[index]
    return population.now * rate > _MAX_TIME_RATE


@kernel
def _note_birth(population: Population, parent: int, child: int) -> None:
    """Write into the record that one class has just given another, or itself, an individual."""
    record, sizes = population.classes.record, population.classes.sizes
    genotype, others = population.ints[parent * INTS + GENOTYPE], sizes[parent] - (child == parent)
    note_offspring(record, child, 1.0, sizes[child])
    note_parent(record, 1, parent, genotype, others, 1.0, population.now)


@kernel
def next_event(population: Population) -> int:
    """Advance to the class that is due next, and carry out its event. Returns a status.

    The arrays must hold one more class. `changed`, `change` and `is_mutant` tell what happened.
    """
    ints, floats, query = population.ints, population.floats, population.query
    classes = population.classes
    if not has_room(population.genealogy, 1):
        return GENEALOGY_FULL
    if query.takes_effects and not query.effects_left:
        query.entropy = random_bits(classes.stream)
        return NEEDS_EFFECTS
    parent, population.now = classes.heap.items[0], classes.heap.times[0]
    query.genotype, population.change = ints[parent * INTS + GENOTYPE], 0.0
    # Sample the class up to now. That also tells whether one of its slow events fires.
    if _needs_integrals(population, parent):
        status = _try_candidate(population, parent)
    else:
        status = come_due(classes, parent, population.now)
    if status != FIRED:
        return status
    if not classes.sizes[parent] < MAX_COUNT:
        return OVERFLOW
    if _is_too_fast(population, parent):
        return TOO_FAST
    change = _draw_followed_event(population, parent) if ints[parent * INTS + FOLLOWED] else 0.0
    if math.isnan(change):
        wait(classes, parent, population.now)
        return OK
    population.lacks_rates = False
    population.changed, population.change, population.is_mutant = parent, change, not change
    if change:  # a birth or a death in a followed class
        classes.sizes[parent] += change
        if classes.is_recorded and change > 0.0:
            _note_birth(population, parent, parent)
        wait(classes, parent, population.now)
        return OK
    # A mutation: the landscape chooses the mutant, and its class gains one individual.
    query.birth, query.index = floats[parent * FLOATS + BIRTH], floats[parent * FLOATS + INDEX]
    query.genotype, query.uniform = ints[parent * INTS + GENOTYPE], uniform(classes.stream)
    if invoke(population.landscape, query) != ANSWERED:
        return NO_ANSWER
    child = find_or_add(population, query.mutant)
    if child < 0:  # minus a status
        return -child
    status = _catch_up(population, child)
    if status != OK:
        return status
    if classes.sizes[child] == 0.0:
        begin_lineage(population, child, parent)
    classes.sizes[child] += 1
    if classes.is_recorded:
        _note_birth(population, parent, child)
    population.changed, population.change = child, 1.0
    reschedule(population, parent)
    reschedule(population, child)
    return OK


@kernel
def sample_all(population: Population) -> float:
    """Sample all classes at the present time, and return their total, or minus a status."""
    total = 0.0
    for index in range(population.count):
        status = _catch_up(population, index)
        if status != OK:
            return -status
        total += population.classes.sizes[index]
    return total


@kernel
def drop_extinct(population: Population) -> None:
    """Remove the empty classes. That moves others, so all waiting times must be drawn anew."""
    ints, floats, index = population.ints, population.floats, 0
    before = population.count
    while index < population.count:
        if population.classes.sizes[index] > 0.0:
            index += 1
            continue
        end_lineage(population.genealogy, ints[index * INTS + LINEAGE])
        population.count = last = population.count - 1
        for i in range(INTS):
            ints[index * INTS + i] = ints[last * INTS + i]
        for i in range(FLOATS):
            floats[index * FLOATS + i] = floats[last * FLOATS + i]
        move_class(population.classes, last, index)
    while population.limit > max(8 * population.count, MIN_LIMIT):
        population.limit //= 2
    if population.count < before:
        rehash(population)
