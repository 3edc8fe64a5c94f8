"""Classes of individuals that are sampled only when they are needed: the stepping of BNB."""

from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import kernel
from sbmlevo.native.structs import Floats, Struct
from sbmlevo.sampling.branching import rates_of, size_after, waiting_time
from sbmlevo.sampling.heap import Heap, schedule
from sbmlevo.sampling.streams import Stream


class Classes(Struct):
    """Each class has a size, the time at which that held, and the time of its next slow event."""

    stream: Stream
    sizes: Floats
    known_at: Floats
    rates: Floats  # as `store_rates` keeps them
    heap: Heap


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
