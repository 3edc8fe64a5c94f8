"""Classes of individuals that are sampled only when they are needed: the stepping of BNB."""

import math

from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import kernel
from sbmlevo.native.structs import Floats, Struct, resize
from sbmlevo.sampling.branching import RATES_SIZE, rates_of, size_after, waiting_time
from sbmlevo.sampling.heap import Heap, new_heap, schedule
from sbmlevo.sampling.streams import Stream


class Classes(Struct):
    """Each class has a size, the time at which that held, and the time of its next slow event."""

    stream: Stream
    sizes: Floats
    known_at: Floats
    rates: Floats  # as `store_rates` keeps them
    heap: Heap


def enlarge_classes(classes: Classes, count: int) -> None:
    """Make room for more classes, keeping those that there are."""
    resize(classes, count, sizes=1, known_at=1, rates=RATES_SIZE)
    heap = new_heap(count)
    for name in ("times", "items", "place") if "heap" in vars(classes) else ():
        kept = getattr(classes.heap, name)
        getattr(heap, name)[: len(kept)] = kept
    classes.heap = heap


@kernel
def move_class(classes: Classes, source: int, target: int) -> None:
    """Put one class in the place of another. Its waiting time must be drawn anew."""
    classes.sizes[target], classes.known_at[target] = (
        classes.sizes[source],
        classes.known_at[source],
    )
    for i in range(RATES_SIZE):
        classes.rates[target * RATES_SIZE + i] = classes.rates[source * RATES_SIZE + i]
    schedule(classes.heap, source, math.inf)


@kernel
def wait(classes: Classes, index: int, now: float) -> None:
    """Draw the time of a class's next slow event. Do so whenever it has been sampled or changed."""
    delay = waiting_time(rates_of(classes.rates, index), classes.sizes[index], classes.stream)
    schedule(classes.heap, index, now + delay)


@kernel
def catch_up(classes: Classes, index: int, now: float, ends_slow: bool) -> bool:
    """Sample a class, just before its slow event or not. False if it outgrows the counts."""
    elapsed, classes.known_at[index] = now - classes.known_at[index], now
    rates, before = rates_of(classes.rates, index), classes.sizes[index]
    size = size_after(rates, before, elapsed, ends_slow, classes.stream)
    if size != before and not size < MAX_COUNT:
        return False
    classes.sizes[index] = size
    return True
