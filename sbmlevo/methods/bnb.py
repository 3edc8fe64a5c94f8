"""The next-mutation BNB algorithm (Mather, Hasty and Tsimring 2012, Algorithm 5).

Each species is a class whose births and deaths are solved exactly, and the run jumps from one
slow event (any other reaction) to the next. Exact for every first-order network. Wins where
slow events are a small share of all, whatever the size of the population.

A newcomer need not disturb its class: its own line is followed to the next stop, and joins the
class there. If that line has a slow event first, it waits in the heap as the class's guest.

A class that a trigger or a stop condition reads must be known at all times, so its births and
deaths count as slow events too.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from sbmlevo.engine.birth_death import (
    RATES_SIZE,
    lineage,
    rates_of,
    size_after,
    store_rates,
    waiting_time,
)
from sbmlevo.engine.formulas import Formulas, compile_formulas, value_of
from sbmlevo.engine.heap import Heap, clear, new_heap, schedule
from sbmlevo.engine.jit import kernel, kernel_entry, kernel_inline
from sbmlevo.engine.run import Run
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, OVERFLOW, PAUSED
from sbmlevo.engine.streams import uniform
from sbmlevo.engine.structs import Floats, Ints, Struct, blank, private
from sbmlevo.engine.tables import NOW, ONE
from sbmlevo.methods.registry import Setup
from sbmlevo.model.network import MAX_COUNT

BIRTH, DEATH, SLOW = range(3)

_STEP_COST = 8
_HUGE = 1e150  # its square is finite


class Classes(Struct):
    """The classes of a run, by slot. Inflow comes from the slot that always holds 1."""

    run: Run
    piece_start: Ints
    channel: Ints  # by piece, like the next three
    role: Ints
    formulas: Formulas
    per_capita: Floats
    rates: Floats
    known_at: Floats  # the time at which each count held
    heap: Heap  # the classes, and after them their guests
    takes_guests: bool  # only if no stop can come sooner than it was said to
    guest_since: Floats  # infinite without a guest
    joining: Floats  # at the next stop
    # For frozen rates: a slow event that leaves a count too far from its centre ends the jumps.
    centre: Floats
    leeway: Floats
    cut: float


def prepare_classes(
    setup: Setup, unskippable: Collection[str], takes_guests: bool
) -> Callable[[Run], Classes]:
    """Sort the pieces by class and role."""
    channels, count = setup.network.channels, setup.tables.counted_end
    rows = []
    for index, parent, rate in setup.pieces:
        steps = {} if parent in unskippable else {1: BIRTH, -1: DEATH}
        change = channels[index].change
        role = steps.get(change[parent], SLOW) if list(change) == [parent] and parent else SLOW
        if change or parent in unskippable:
            rows.append((setup.slots[parent] if parent else ONE, role, index, rate))
    rows.sort(key=lambda row: row[:3])
    shared = {
        "piece_start": np.searchsorted([row[0] for row in rows], np.arange(count + 1)).astype(
            np.int32
        ),
        "role": np.array([row[1] for row in rows], np.int32),
        "channel": np.array([row[2] for row in rows], np.int32),
        "formulas": compile_formulas((row[3] for row in rows), setup.slots),
    }
    return lambda run: Classes(
        run=run,
        per_capita=blank(len(rows)),
        rates=blank(count * RATES_SIZE),
        known_at=blank(count),
        heap=new_heap(count * (1 + takes_guests)),
        takes_guests=takes_guests,
        guest_since=blank(count),
        joining=blank(count),
        centre=blank(count),
        leeway=private(np.full(count, np.inf)),
        **shared,
    )


def prepare(setup: Setup) -> Callable[[Run], Classes]:
    """The exact method."""
    return prepare_classes(setup, setup.watched, not setup.watched)


@kernel
def _wait(classes: Classes, slot: int) -> None:
    run = classes.run
    wait = waiting_time(rates_of(classes.rates, slot), run.values[slot], run.stream)
    schedule(classes.heap, slot, run.values[NOW] + wait)


@kernel
def begin(classes: Classes) -> int:
    """Start all classes at the run's time, with the rates in `per_capita`."""
    run = classes.run
    clear(classes.heap)
    classes.cut = math.inf
    for slot in range(ONE, len(classes.known_at)):
        birth = death = slow = 0.0
        for piece in range(classes.piece_start[slot], classes.piece_start[slot + 1]):
            rate, role = classes.per_capita[piece], classes.role[piece]
            if not rate < _HUGE:
                run.culprit = classes.channel[piece]
                return BAD_RATE
            birth += rate * (role == BIRTH)
            death += rate * (role == DEATH)
            slow += rate * (role == SLOW)
        store_rates(classes.rates, slot, birth, death, slow)
        classes.known_at[slot] = run.values[NOW]
        classes.guest_since[slot], classes.joining[slot] = math.inf, 0.0
        if run.values[slot] > 0.0:
            _wait(classes, slot)
    run.budget -= len(classes.known_at)
    return OK


@kernel
def _catch_up(classes: Classes, slot: int, ends_slow: bool) -> bool:
    """Sample a class at the run's time. False if it has outgrown the counts."""
    run, values = classes.run, classes.run.values
    elapsed, classes.known_at[slot] = values[NOW] - classes.known_at[slot], values[NOW]
    size = size_after(rates_of(classes.rates, slot), values[slot], elapsed, ends_slow, run.stream)
    if size != values[slot] and not size < MAX_COUNT:
        return _overflow(classes, slot)
    values[slot] = size
    return True


@kernel_inline
def _add(classes: Classes, slot: int, number: float) -> bool:
    """Add to a class. False if it outgrows the counts."""
    if not number <= MAX_COUNT - classes.run.values[slot]:
        return _overflow(classes, slot)
    classes.run.values[slot] += number
    return True


@kernel
def _overflow(classes: Classes, slot: int) -> bool:
    """Blame a class's births, or else a channel that adds to it."""
    run, tables, first = classes.run, classes.run.tables, classes.piece_start[slot]
    for channel in range(len(tables.kind) - 1, -1, -1):
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            if tables.change_slot[i] == slot and tables.change_step[i] > 0.0:
                run.culprit = channel
    if rates_of(classes.rates, slot).birth > 0.0:
        run.culprit = classes.channel[first]
    return False


@kernel_inline
def _slow_channel(classes: Classes, slot: int) -> int:
    rest = uniform(classes.run.stream) * rates_of(classes.rates, slot).slow
    chosen = 0
    for piece in range(classes.piece_start[slot + 1] - 1, classes.piece_start[slot] - 1, -1):
        if classes.role[piece] == SLOW and classes.per_capita[piece] > 0.0:
            chosen = piece
            rest -= classes.per_capita[piece]
            if rest < 0.0:
                break
    return classes.channel[chosen]


@kernel_inline
def _welcome(classes: Classes, slot: int, stop: float) -> None:
    """Follow the line of one newcomer."""
    now = classes.run.values[NOW]
    wait, size = lineage(rates_of(classes.rates, slot), stop - now, classes.run.stream)
    classes.joining[slot] += size
    if wait < math.inf:
        classes.guest_since[slot] = now
        due = min(now + wait, np.nextafter(stop, 0.0))
        schedule(classes.heap, len(classes.known_at) + slot, due)


@kernel
def _merge_guest(classes: Classes, slot: int) -> bool:
    """Add a guest's line to its class, just before the line's slow event."""
    run, rates = classes.run, rates_of(classes.rates, slot)
    size = size_after(rates, 1.0, run.values[NOW] - classes.guest_since[slot], True, run.stream)
    classes.guest_since[slot] = math.inf
    schedule(classes.heap, len(classes.known_at) + slot, math.inf)
    return _catch_up(classes, slot, False) and _add(classes, slot, size)


@kernel
def jump(classes: Classes, stop: float) -> int:
    """Go from one slow event to the next. OK means that all classes are sampled at the end."""
    run, heap, count = classes.run, classes.heap, len(classes.known_at)
    tables, values, stop = run.tables, run.values, min(stop, classes.cut)
    while heap.times[0] < stop:
        if run.budget <= 0:
            return PAUSED
        run.budget -= _STEP_COST
        run.steps += 1
        parent, values[NOW] = heap.items[0], heap.times[0]
        if parent < count:
            fits = _catch_up(classes, parent, True)
        else:
            parent -= count
            fits = _merge_guest(classes, parent)
        if not fits:
            return OVERFLOW
        channel = _slow_channel(classes, parent)
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            slot, step = tables.change_slot[i], tables.change_step[i]
            is_free = classes.takes_guests and classes.guest_since[slot] == math.inf
            if is_free and step == 1.0 and slot != parent:
                _welcome(classes, slot, stop)
                continue
            if not (_catch_up(classes, slot, False) and _add(classes, slot, step)):
                return OVERFLOW
            if slot != parent:
                _wait(classes, slot)
            if abs(values[slot] - classes.centre[slot]) > classes.leeway[slot]:
                classes.cut = stop = values[NOW]
        _wait(classes, parent)
        if run.watched[channel]:
            return FIRED
    values[NOW] = stop
    for slot in range(ONE + 1, count):
        rates, joining = rates_of(classes.rates, slot), classes.joining[slot]
        moves = values[slot] > 0.0 and rates.birth + rates.death > 0.0
        if joining != 0.0 or (moves and classes.known_at[slot] < stop):
            classes.joining[slot] = 0.0
            if not (_catch_up(classes, slot, False) and _add(classes, slot, joining)):
                return OVERFLOW
            _wait(classes, slot)
            run.budget -= _STEP_COST // 2
    run.budget -= len(classes.known_at) // 16
    return OK


@kernel_entry
def advance(classes: Classes) -> int:
    """Advance a run, as `engine.run` describes."""
    run = classes.run
    if run.stale:
        for piece in range(len(classes.per_capita)):
            classes.per_capita[piece] = value_of(classes.formulas, piece, run.values)
        run.stale = False
        if begin(classes) != OK:
            return BAD_RATE
    return jump(classes, run.stop)
