"""The next-mutation BNB algorithm (Mather, Hasty and Tsimring 2012, Algorithm 5).

Each species is a class whose births and deaths are solved exactly, and the run jumps from one
slow event (any other reaction) to the next. Exact for every first-order network. Wins where
slow events are a small share of all, whatever the size of the population.

A class that a trigger or a stop condition reads must be known at all times, so its births and
deaths count as slow events too.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from sbmlevo.engine.birth_death import RATES_SIZE, rates_of, size_after, store_rates, waiting_time
from sbmlevo.engine.formulas import Formulas, compile_formulas, value_of
from sbmlevo.engine.heap import Heap, clear, new_heap, schedule
from sbmlevo.engine.jit import kernel, kernel_entry, kernel_inline
from sbmlevo.engine.run import Run, fire
from sbmlevo.engine.status import BAD_RATE, FIRED, OK, OVERFLOW, PAUSED
from sbmlevo.engine.streams import uniform
from sbmlevo.engine.structs import Floats, Ints, Struct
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
    heap: Heap
    # For frozen rates: a slow event that leaves a count too far from its centre ends the jumps.
    centre: Floats
    leeway: Floats
    cut: float


def prepare_classes(setup: Setup, unskippable: Collection[str]) -> Callable[[Run], Classes]:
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
        per_capita=np.zeros(len(rows)),
        rates=np.zeros(count * RATES_SIZE),
        known_at=np.zeros(count),
        heap=new_heap(count),
        centre=np.zeros(count),
        leeway=np.full(count, np.inf),
        **shared,
    )


def prepare(setup: Setup) -> Callable[[Run], Classes]:
    """The exact method."""
    return prepare_classes(setup, setup.watched)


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
        run.culprit = classes.channel[classes.piece_start[slot]]
        return False
    values[slot] = size
    return True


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


@kernel
def jump(classes: Classes, stop: float) -> int:
    """Go from one slow event to the next. OK means that all classes are sampled at the end."""
    run, heap = classes.run, classes.heap
    tables, values, stop = run.tables, run.values, min(stop, classes.cut)
    while heap.times[0] < stop:
        if run.budget <= 0:
            return PAUSED
        run.budget -= _STEP_COST
        parent, values[NOW] = heap.items[0], heap.times[0]
        channel = _slow_channel(classes, parent)
        first, end = tables.change_start[channel], tables.change_start[channel + 1]
        fits = _catch_up(classes, parent, True)
        for i in range(first, end):
            fits &= _catch_up(classes, tables.change_slot[i], False)
        if not fits or fire(run, channel) != OK:
            return OVERFLOW
        _wait(classes, parent)
        for i in range(first, end):
            slot = tables.change_slot[i]
            if slot != parent:
                _wait(classes, slot)
            if abs(values[slot] - classes.centre[slot]) > classes.leeway[slot]:
                classes.cut = stop = values[NOW]
        if run.watched[channel]:
            return FIRED
    values[NOW] = stop
    for slot in range(ONE + 1, len(classes.known_at)):
        rates = rates_of(classes.rates, slot)
        if values[slot] > 0.0 and rates.birth + rates.death > 0.0 and classes.known_at[slot] < stop:
            if not _catch_up(classes, slot, False):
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
