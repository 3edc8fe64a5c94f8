"""The tables of BNB for a network: which pieces are passed over, and which counts are guarded."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbmlevo.engine.bounds import new_box
from sbmlevo.engine.classes import Classes
from sbmlevo.engine.guard import new_guard
from sbmlevo.engine.quadrature import new_panels
from sbmlevo.engine.run import Run
from sbmlevo.engine.tables import FIRST, ONE, TIMED
from sbmlevo.methods.bnb.kendall import sample_timed
from sbmlevo.methods.bnb.spans import SUMS, plan_span
from sbmlevo.methods.bnb.state import (
    BIRTH,
    CLOCKED,
    DEATH,
    HIDDEN,
    OTHER,
    THINNED,
    Jumps,
    Pieces,
    Span,
)
from sbmlevo.methods.setup import Setup
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.native.formulas import compile_formulas, starts
from sbmlevo.native.structs import blank, private
from sbmlevo.sampling.branching import RATES_SIZE
from sbmlevo.sampling.heap import new_heap


class _Row(NamedTuple):
    parent: int
    role: int
    channel: int
    rate: Formula
    reads: list[int]
    is_timed: bool
    is_steady: bool  # whether its rate for one individual holds, or is held, whatever the counts


def _rows(setup: Setup, freezes: bool) -> list[_Row]:
    network, slots, rows = setup.network, setup.slots, []
    for index, parent, rate in setup.pieces:
        change, names = network.channels[index].change, symbols(rate)
        if not change and not setup.every_firing:
            continue
        role = OTHER
        if parent and list(change) == [parent] and not setup.every_firing:
            role = {1: BIRTH, -1: DEATH}.get(change[parent], OTHER)
        reads = [slots[name] for name in names if name in network.counted]
        overdraws = any(step < -(name == parent) for name, step in change.items())
        is_steady = not overdraws and (freezes or not reads)
        # A law that only steps in time restarts the method at each step.
        is_timed = TIME in names and setup.tables.kind[index] >= TIMED
        rows.append(
            _Row(slots[parent] if parent else ONE, role, index, rate, reads, is_timed, is_steady)
        )
    return sorted(rows, key=lambda row: row[:3])


def _pieces(setup: Setup, freezes: bool) -> Pieces:
    rows, count = _rows(setup, freezes), setup.tables.counted_end
    hidden = [row.role != OTHER and row.is_steady for row in rows]
    special = {
        row.parent for row, hides in zip(rows, hidden, strict=True) if hides and row.is_timed
    }
    modes = [
        HIDDEN
        if hides
        else CLOCKED
        if row.is_steady and not row.is_timed and row.parent not in special
        else THINNED
        for row, hides in zip(rows, hidden, strict=True)
    ]
    changes = [[setup.slots[s] for s in setup.network.channels[row.channel].change] for row in rows]

    guarded = set(range(FIRST, count)) if freezes else set(special)
    if not setup.every_firing:
        guarded.update(setup.slots[name] for name in setup.watched)
    for row, mode in zip(rows, modes, strict=True):
        if mode == THINNED:
            needs = setup.network.channels[row.channel].needs if not row.is_steady else ()
            guarded.update([row.parent, *row.reads, *(setup.slots[name] for name in needs)])
    guarded.discard(ONE)
    relevant = [
        i for i, mode in enumerate(modes) if mode == THINNED or not guarded.isdisjoint(changes[i])
    ]
    return Pieces(
        start=np.searchsorted([row.parent for row in rows], np.arange(count + 1)),
        parent=[row.parent for row in rows],
        channel=[row.channel for row in rows],
        role=[row.role for row in rows],
        usual_mode=modes,
        formulas=compile_formulas((row.rate for row in rows), setup.slots),
        is_timed=[row.is_timed for row in rows],
        read_start=starts(row.reads for row in rows),
        reads=[slot for row in rows for slot in row.reads],
        guarded=sorted(guarded),
        is_guarded=[slot in guarded for slot in range(count)],
        relevant=relevant,
        reads_time=any(rows[i].is_timed for i in relevant) or 0 in setup.conditions.slots,
    )


def _new_span(work: Jumps, setup: Setup) -> Span:
    guard, formulas = new_guard(work.run, setup.conditions), work.pieces.formulas
    slots, pieces = len(work.joining), len(work.mode)
    return Span(
        guard=guard,
        in_box=new_box(formulas, guard.lows, guard.highs),
        at_probe=new_box(formulas, work.probe, work.probe),
        sums=blank(slots * SUMS),
        candidates=blank(pieces, np.int32),
        **{name: blank(pieces) for name in ("least", "most", "running", "floors")},
        **{name: blank(slots, np.int32) for name in ("is_followed", "is_pinned")},
        **{name: private(np.full(slots, math.inf)) for name in ("may_gain", "may_lose")},
    )


def prepare_jumps(setup: Setup, *, freezes: bool) -> Callable[[Run], Jumps]:
    """With `freezes`, a rate for one individual that reads counts is held still for a span."""
    pieces, count = _pieces(setup, freezes), setup.tables.counted_end
    takes_guests = (pieces.is_guarded == 0) & (not setup.watched)

    def new(run: Run) -> Jumps:
        classes = Classes(
            stream=run.stream,
            sizes=run.values,
            known_at=blank(count),
            rates=blank(count * RATES_SIZE),
            heap=new_heap(count * (1 + takes_guests.any())),
        )
        work = Jumps(
            run=run,
            pieces=pieces,
            classes=classes,
            per_capita=blank(len(pieces.role)),
            mode=private(pieces.usual_mode, np.int32),
            probe=private(run.values),
            is_special=blank(count, np.int32),
            takes_guests=takes_guests,
            guest_since=blank(count),
            joining=blank(count),
            has_conditions=bool(setup.watched) and not setup.every_firing,
            lists_firings=setup.every_firing,
            span=Span(),
        )
        if len(pieces.guarded) or len(pieces.relevant):
            work.span, work.plan = _new_span(work, setup), plan_span.address
        if pieces.is_timed[pieces.usual_mode == HIDDEN].any():
            work.panels = new_panels(
                pieces.formulas, work.probe, int(np.diff(pieces.start).max()) + 3
            )
            work.sample = sample_timed.address
        return work

    return new
