"""The living classes of an evolving population, each made when its first mutant appears.

They are simulated as in `methods.bnb`. Whenever all are sampled, the extinct ones are dropped.
"""

import math

import numpy as np

from sbmlevo.engine.status import BAD_RATE, OK, OVERFLOW
from sbmlevo.evolution.landscape import ANSWERED, Query
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import invoke, kernel, kernel_inline
from sbmlevo.native.structs import DTYPES, Floats, Ints, Longs, Struct, private
from sbmlevo.sampling.branching import RATES_SIZE, rates_of, size_after, store_rates, waiting_time
from sbmlevo.sampling.heap import Heap, new_heap, schedule
from sbmlevo.sampling.streams import Stream, scramble, uniform

NO_ANSWER = 20  # a status: the landscape's function failed
LEAST_ROOM = 64

# A class's whole numbers. Its ancestor is the nearest one that had been recorded at its origin.
GENOTYPE, PARENT, ANCESTOR, RECORDED, WORDS = range(5)
# Its real numbers. The rates are the landscape's, before competition.
SIZE, KNOWN_AT, ORIGIN, BIRTH, DEATH, MUTATION, INDEX, NUMBERS = range(8)


class Population(Struct):
    """Classes 0 to `count` - 1, with a hash table from genotypes to them."""

    stream: Stream
    landscape: int
    query: Query
    now: float
    share: float  # the factor by which competition slows births and mutations
    count: int
    room: int  # a power of two; at this count all are sampled, to find the extinct
    words: Longs
    numbers: Floats
    rates: Floats
    heap: Heap
    buckets: Ints
    chained: Ints


def enlarge(population: Population, size: int) -> None:
    """Make room for `size` classes, keeping those that there are."""
    old = vars(population)
    for name, width in (
        ("words", WORDS),
        ("numbers", NUMBERS),
        ("rates", RATES_SIZE),
        ("buckets", 1),
        ("chained", 1),
    ):
        setattr(
            population,
            name,
            private(np.resize(old.get(name, [0]), size * width), DTYPES[Population.kinds[name]]),
        )
    heap = new_heap(size)
    for name in ("times", "items", "place") if "heap" in old else ():
        kept = getattr(population.heap, name)
        getattr(heap, name)[: len(kept)] = kept
    population.heap = heap


@kernel_inline
def _link(population: Population, index: int) -> None:
    bucket = scramble(population.words[index * WORDS + GENOTYPE]) & (population.room - 1)
    population.chained[index], population.buckets[bucket] = population.buckets[bucket], index


@kernel
def rehash(population: Population) -> None:
    """Fill the hash table anew."""
    for bucket in range(population.room):
        population.buckets[bucket] = -1
    for index in range(population.count):
        _link(population, index)


@kernel
def find_or_add(population: Population, genotype: int) -> int:
    """The class of a genotype, which is empty if it is new; minus the status on failure."""
    words, numbers, query = population.words, population.numbers, population.query
    index = population.buckets[scramble(genotype) & (population.room - 1)]
    while index >= 0:
        if words[index * WORDS + GENOTYPE] == genotype:
            return index
        index = population.chained[index]
    query.genotype, query.draw = genotype, 0.0
    if invoke(population.landscape, query) != ANSWERED:
        return -NO_ANSWER
    if not (
        min(query.birth, query.death, query.mutation) >= 0
        and query.birth + query.death + query.mutation < 1e150
    ):
        return -BAD_RATE
    index, at = population.count, population.count * NUMBERS
    population.count += 1
    words[index * WORDS + GENOTYPE], words[index * WORDS + RECORDED] = genotype, 0
    words[index * WORDS + PARENT] = words[index * WORDS + ANCESTOR] = -1
    numbers[at + SIZE], numbers[at + KNOWN_AT], numbers[at + ORIGIN] = 0.0, population.now, 0.0
    numbers[at + BIRTH], numbers[at + DEATH] = query.birth, query.death
    numbers[at + MUTATION], numbers[at + INDEX] = query.mutation, query.index
    set_rates(population, index)
    _link(population, index)
    return index


@kernel
def set_rates(population: Population, index: int) -> None:
    """Work out a class's constants at the present share of nutrient."""
    numbers, at, share = population.numbers, index * NUMBERS, population.share
    store_rates(
        population.rates,
        index,
        share * numbers[at + BIRTH],
        numbers[at + DEATH],
        share * numbers[at + MUTATION],
    )


@kernel
def wait(population: Population, index: int) -> None:
    """Draw the time of a class's next mutation."""
    size = population.numbers[index * NUMBERS + SIZE]
    delay = waiting_time(rates_of(population.rates, index), size, population.stream)
    schedule(population.heap, index, population.now + delay)


@kernel
def _catch_up(population: Population, index: int, mutates: bool) -> bool:
    numbers, at = population.numbers, index * NUMBERS
    elapsed, numbers[at + KNOWN_AT] = population.now - numbers[at + KNOWN_AT], population.now
    rates = rates_of(population.rates, index)
    numbers[at + SIZE] = size_after(rates, numbers[at + SIZE], elapsed, mutates, population.stream)
    population.query.genotype = population.words[index * WORDS + GENOTYPE]
    return numbers[at + SIZE] < MAX_COUNT


@kernel
def mutate(population: Population) -> int:
    """Go on to the next mutation. There must be room for one more class."""
    words, numbers, query = population.words, population.numbers, population.query
    parent, population.now = population.heap.items[0], population.heap.times[0]
    if not _catch_up(population, parent, True):
        return OVERFLOW
    genotype = words[parent * WORDS + GENOTYPE]
    query.genotype, query.draw = genotype, uniform(population.stream)
    if invoke(population.landscape, query) != ANSWERED:
        return NO_ANSWER
    child = find_or_add(population, query.mutant)
    if child < 0:
        return -child
    if not _catch_up(population, child, False):
        return OVERFLOW
    if numbers[child * NUMBERS + SIZE] == 0.0:
        recorded = words[parent * WORDS + RECORDED]
        words[child * WORDS + ANCESTOR] = genotype if recorded else words[parent * WORDS + ANCESTOR]
        words[child * WORDS + PARENT], numbers[child * NUMBERS + ORIGIN] = genotype, population.now
    numbers[child * NUMBERS + SIZE] += 1
    wait(population, parent)
    wait(population, child)
    return OK


@kernel
def sample_all(population: Population) -> float:
    """Bring all classes up to the present, and return their total; NaN if one overflows."""
    total = 0.0
    for index in range(population.count):
        if not _catch_up(population, index, False):
            return math.nan
        total += population.numbers[index * NUMBERS + SIZE]
    return total


@kernel
def drop_extinct(population: Population) -> None:
    """Close the gaps that empty classes leave. All waiting times must be drawn anew."""
    words, numbers, rates, index = population.words, population.numbers, population.rates, 0
    before = population.count
    while index < population.count:
        if numbers[index * NUMBERS + SIZE] > 0.0:
            index += 1
            continue
        population.count = last = population.count - 1
        for i in range(WORDS):
            words[index * WORDS + i] = words[last * WORDS + i]
        for i in range(NUMBERS):
            numbers[index * NUMBERS + i] = numbers[last * NUMBERS + i]
        for i in range(RATES_SIZE):
            rates[index * RATES_SIZE + i] = rates[last * RATES_SIZE + i]
        schedule(population.heap, last, math.inf)
    while population.room > max(8 * population.count, LEAST_ROOM):
        population.room //= 2
    if population.count < before:
        rehash(population)
