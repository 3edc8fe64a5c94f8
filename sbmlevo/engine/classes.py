"""The classes of BNB, each of which is sampled only when its size is needed.

`methods.bnb` and `evolution` both use this. A class's size is known at some time, and a heap holds
the time at which each class is next due. Normally that is the time of its next slow event, at which
the class is sampled (Mather, Hasty and Tsimring 2012, Algorithm 5).

A large class with many slow events is spared most of those samples. By the guard's inequality, its
size stays within a narrow *band* about its expected size for a while. So its slow events can be
thinned from candidates that come at the rate for the top of the band. Each candidate has a uniform
random *level*, and is an event if the size is above that. Only a level that falls within the band
calls for a sample. The family tree of a sample needs the size at each event, so a run that is
recorded for one has no bands.
"""

import math

from sbmlevo.engine.guard import certainty, deviation
from sbmlevo.engine.record import Record, note_move, note_span
from sbmlevo.engine.status import FIRED, OK, OVERFLOW
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import kernel, kernel_inline
from sbmlevo.native.structs import Floats, Struct, resize
from sbmlevo.sampling.branching import (
    RATES_SIZE,
    rates_of,
    size_after,
    waiting_time,
    without_slow,
)
from sbmlevo.sampling.heap import Heap, new_heap, schedule
from sbmlevo.sampling.streams import Stream, exponential, uniform

# A band starts where its class was last sampled, and has these numbers: when it ends; its
# half-width at the start, or 0 if there is no band; and the level of the candidate that is due.
_END, _MARGIN, _LEVEL, BAND_SIZE = range(4)

_CERTAINTY = certainty(1)
_LARGE_CLASS = 1000.0  # a smaller class would have too wide a band
# The most births and deaths in one band, over the size squared; this gives a half-width of 3%.
_MAX_TURNOVER = 1e-5
_MAX_E_FOLDINGS = 0.25  # the most e-foldings of the size in one band
_MIN_SLOW_EVENTS = 2.0  # the fewest expected slow events for which a band saves work


class Classes(Struct):
    """Each class has a size, the time at which that held, and the time at which it is next due."""

    stream: Stream
    sizes: Floats
    known_at: Floats  # the time at which each size held
    rates: Floats  # as `store_rates` keeps them
    bands: Floats  # BAND_SIZE numbers for each class
    heap: Heap
    horizon: float  # by this time the caller will have sampled and rescheduled all classes
    is_recorded: bool
    record: Record  # only if `is_recorded`


def enlarge_classes(classes: Classes, count: int) -> None:
    """Resize the arrays for `count` classes, keeping the classes that there are."""
    resize(classes, count, sizes=1, known_at=1, rates=RATES_SIZE, bands=BAND_SIZE)
    heap = new_heap(count)
    if "heap" in vars(classes):
        for name in ("times", "items", "place"):
            kept = getattr(classes.heap, name)
            getattr(heap, name)[: len(kept)] = kept
    classes.heap = heap


@kernel
def move_class(classes: Classes, source: int, target: int) -> None:
    """Put one class in the place of another. Its waiting time must be drawn anew."""
    classes.sizes[target] = classes.sizes[source]
    classes.known_at[target] = classes.known_at[source]
    for i in range(RATES_SIZE):
        classes.rates[target * RATES_SIZE + i] = classes.rates[source * RATES_SIZE + i]
    schedule(classes.heap, source, math.inf)
    if classes.is_recorded:
        note_move(classes.record, source, target)


@kernel
def shift_times(classes: Classes, shift: float) -> None:
    """Count all times from an origin that is later by `shift`."""
    classes.horizon -= shift
    for index in range(len(classes.known_at)):
        classes.known_at[index] -= shift
        classes.bands[index * BAND_SIZE + _END] -= shift
    for place in range(len(classes.heap.times)):
        classes.heap.times[place] -= shift


@kernel_inline
def _most_growth(exponent: float) -> float:
    """An upper bound on exp(exponent), valid for exponents up to 1/2.

    That is twice `_MAX_E_FOLDINGS`, so the bound holds even if the band's end was rounded up.
    """
    return 1 + exponent * (1 + 0.6 * exponent)


@kernel_inline
def _start_band(classes: Classes, index: int, now: float) -> None:
    """Give a large class that is up to date a band, if it will have enough slow events in it.

    The size times exp(-growth*time) is a martingale, and the margin bounds its deviation.
    """
    rates, size, at = rates_of(classes.rates, index), classes.sizes[index], index * BAND_SIZE
    growth, turnover = rates.birth - rates.death, rates.birth + rates.death
    classes.bands[at + _MARGIN] = 0.0
    if turnover == 0.0 or classes.is_recorded:
        return
    length = size / max(abs(growth) * size * (1 / _MAX_E_FOLDINGS), turnover * (1 / _MAX_TURNOVER))
    end = min(now + length, classes.horizon)
    if _MIN_SLOW_EVENTS <= rates.slow * size * (end - now) < math.inf:
        jump = _most_growth(max(-growth, 0.0) * (end - now))
        unit_variance = turnover * (end - now) * jump
        classes.bands[at + _END] = end
        classes.bands[at + _MARGIN] = deviation(
            _CERTAINTY, jump, unit_variance * size, unit_variance
        )


@kernel_inline
def _next_candidate(classes: Classes, index: int, time: float) -> float:
    """Draw candidates after `time` until one is not above the band, and return its time.

    Its level is stored, as 0 if it is below the band. If the band ends first, that time is
    returned, and the level is infinite.
    """
    rates, size, at = rates_of(classes.rates, index), classes.sizes[index], index * BAND_SIZE
    start, growth = classes.known_at[index], rates.birth - rates.death
    end, margin = classes.bands[at + _END], classes.bands[at + _MARGIN]
    top = (size + margin) * _most_growth(max(growth, 0.0) * (end - start))
    gap = 1 / (rates.slow * top)
    while True:
        time += gap * exponential(classes.stream)
        if not time < end:
            classes.bands[at + _LEVEL] = math.inf
            return end
        level, exponent = top * uniform(classes.stream), growth * (time - start)
        if level < (size + margin) * _most_growth(exponent):
            is_below = level < (size - margin) * (1 + exponent)
            classes.bands[at + _LEVEL] = 0.0 if is_below else level
            return time


@kernel
def schedule_without_band(classes: Classes, index: int, now: float) -> None:
    """Draw the time of the next slow event of a class that is up to date, without a band.

    Call this directly where the slow events change their own class. Each of them then needs a
    sample, so a band would save nothing.
    """
    rates, size = rates_of(classes.rates, index), classes.sizes[index]
    classes.bands[index * BAND_SIZE + _MARGIN] = 0.0
    delay = waiting_time(rates, size, classes.horizon - now, classes.stream)
    schedule(classes.heap, index, now + delay)


@kernel
def _schedule_in_band(classes: Classes, index: int, now: float) -> None:
    """Schedule a large class's next candidate. If it was just sampled, it gets a new band."""
    if classes.known_at[index] == now:
        _start_band(classes, index, now)
    if classes.bands[index * BAND_SIZE + _MARGIN]:
        schedule(classes.heap, index, _next_candidate(classes, index, now))
    else:
        schedule_without_band(classes, index, now)


@kernel_inline
def wait(classes: Classes, index: int, now: float) -> None:
    """Draw when a class is next due. Call this after it was sampled or changed, or had an event."""
    if classes.sizes[index] < _LARGE_CLASS:
        schedule_without_band(classes, index, now)
    else:
        _schedule_in_band(classes, index, now)


@kernel
def _sample(classes: Classes, index: int, now: float, ends_slow: bool) -> bool:
    """Draw a class's size at `now`. Returns False if that is too large for a count.

    With `ends_slow`, the size is the one just before a slow event (Algorithm 3). Otherwise it is
    conditional on there having been none (Algorithm 2).
    """
    elapsed, classes.known_at[index] = now - classes.known_at[index], now
    rates, before = rates_of(classes.rates, index), classes.sizes[index]
    if classes.bands[index * BAND_SIZE + _MARGIN]:  # in a band, do not condition on slow events
        rates = without_slow(rates)
    lines, size = size_after(rates, before, elapsed, ends_slow, classes.stream)
    if size != before and not size < MAX_COUNT:
        return False
    classes.sizes[index] = size
    if classes.is_recorded:
        note_span(classes.record, index, now, elapsed, lines, size, rates)
    return True


@kernel_inline
def catch_up(classes: Classes, index: int, now: float) -> bool:
    """Sample a class's size at `now`. Returns False if that is too large for a count."""
    return _sample(classes, index, now, False)


@kernel_inline
def come_due(classes: Classes, index: int, now: float) -> int:
    """Decide whether a class that is due has a slow event.

    Returns FIRED if it has one; the class may then still need to `catch_up`. Returns OK if it has
    none and was rescheduled, and OVERFLOW if its size is too large for a count.
    """
    if not classes.bands[index * BAND_SIZE + _MARGIN]:
        return FIRED if _sample(classes, index, now, True) else OVERFLOW
    level = classes.bands[index * BAND_SIZE + _LEVEL]
    if level > 0.0 and not catch_up(classes, index, now):
        return OVERFLOW
    if level < classes.sizes[index]:
        return FIRED
    wait(classes, index, now)
    return OK
