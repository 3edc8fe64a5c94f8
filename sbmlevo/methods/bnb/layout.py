"""Laying out a network for BNB: the mode of each piece, the groups, and the guarded counts.

- A piece's *role* is what it does: a birth, a death, an inflow, a conversion or a slow event.
- Its *mode* is how it is simulated. All but slow events are sampled together, in CLOSED_FORM. A
  slow event is SCHEDULED if its waiting time can be drawn exactly, and is THINNED otherwise.
- A *group* is a set of classes that needs a special sampler: a linear compartment, or one class
  with inflow or with rates that depend on time.
- A count is *guarded* if it must be kept in a box, because a condition or a thinned rate reads it.

For example, in `A -> 2 A; b*A`, `A -> B; m*A` and `B -> 2 B; b*B`, the births are in CLOSED_FORM
and the mutation is SCHEDULED. At the rate `m*A*B` it would be THINNED, with A and B guarded.

A `Layout` is made once for a program, and makes each thread's workspace.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sbmlevo.engine.bounds import new_box
from sbmlevo.engine.classes import BAND_SIZE, Classes
from sbmlevo.engine.guard import new_guard
from sbmlevo.engine.quadrature import Panels, new_panels
from sbmlevo.engine.run import Run
from sbmlevo.engine.tables import FIRST, NOW, ONE
from sbmlevo.methods.bnb.kendall import sample_class
from sbmlevo.methods.bnb.linear_compartments import SCRATCH, TIMED_SCRATCH, sample_compartment
from sbmlevo.methods.bnb.spans import fit_floors, plan_span
from sbmlevo.methods.bnb.state import CLOSED_FORM, SCHEDULED, THINNED, BnbState, Pieces, Span
from sbmlevo.methods.contract import Floor, Setup
from sbmlevo.methods.roles import IDLE, INFLOW, SLOW, find_roles
from sbmlevo.model.channels import Channel
from sbmlevo.model.formula import Formula, symbols, with_totals
from sbmlevo.native.formulas import compile_formulas, starts, with_own_numbers
from sbmlevo.native.structs import Ints, padded_copy, padded_zeros
from sbmlevo.native.tapes import NUMBER
from sbmlevo.sampling.branching import RATES_SIZE
from sbmlevo.sampling.heap import new_heap

_COLUMNS = ("parent", "target", "channel", "role", "is_linear", "is_timed", "group", "member_index")
_NO_GROUP = -1


def _ragged(rows: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    """Lay rows end to end. Returns where each begins, and their items."""
    return starts(rows), np.array([item for row in rows for item in row], np.int32)


class Layout:
    """A network's pieces in the order of their parents, and the groups of its counts.

    Most attributes become the fields of `Pieces` with the same names. The first `compartments`
    groups are linear compartments, and the rest are single classes for `kendall`.

    With `freezes`, as in `bnb-leap`, a per-capita rate that reads counts is held constant for a
    span. `other_rates` are formulas to compile with those of the pieces, and come after them.
    """

    def __init__(self, setup: Setup, *, freezes: bool, other_rates: Sequence[Formula] = ()) -> None:
        self.setup, self.freezes = setup, freezes
        network, slots, self.count = setup.network, setup.slots, setup.tables.counted_end
        found = find_roles(network, setup.pieces, freezes, setup.parents)
        roles = [SLOW] * len(found.roles) if setup.every_firing else found.roles
        parents = [slots[piece.parent] if piece.parent else ONE for piece in setup.pieces]
        order = sorted(
            (i for i, role in enumerate(roles) if role != IDLE),
            key=lambda i: (parents[i], roles[i], setup.pieces[i].channel),
        )
        self.parent = np.array(parents, np.int32)[order]
        self.role = np.array(roles, np.int32)[order]
        self.is_linear = np.array(found.is_linear, bool)[order]
        self.is_timed = np.array(found.is_timed, bool)[order]
        self.channel = [setup.pieces[i].channel for i in order]
        self.rates = [setup.pieces[i].rate for i in order]
        place = {i: position for position, i in enumerate(order)}
        floors = [i for i in order if isinstance(setup.pieces[i], Floor) and roles[i] != SLOW]
        self.floor_pieces = [place[i] for i in floors]
        self.remainders = [place[i + 1] for i in floors]
        channels = [network.channels[index] for index in self.channel]
        # By piece: the slots that it changes, that its rate reads, and that it needs as reactants.
        self.changes = [[slots[name] for name in channel.change] for channel in channels]
        self.reads = [
            [slots[s] for s in symbols(rate) if s in network.counted] for rate in self.rates
        ]
        self.needs = [[slots[name] for name in channel.needs] for channel in channels]
        # By piece: the slot that an inflow or a conversion adds to, and otherwise the parent.
        self.target = self.parent.copy()
        # By slot: the pieces that change it, other than slow events.
        self.changers: list[list[int]] = [[] for _ in range(self.count)]
        for i in np.flatnonzero(self.role != SLOW).tolist():
            for slot in self.changes[i]:
                self.changers[slot].append(i)
                if slot != self.parent[i]:
                    self.target[i] = slot

        compartments = [] if setup.every_firing else found.compartments
        self.groups = [[slots[name] for name in names] for names in compartments]
        self.compartments = len(self.groups)
        # Any other class with inflow, or with rates that depend on time, is a group by itself.
        single = self.target[(self.role == INFLOW) | ((self.role != SLOW) & self.is_timed)]
        self.groups += [[slot] for slot in sorted(set(single.tolist()).difference(*self.groups))]
        self.group_pieces = [
            sorted({i for slot in group for i in self.changers[slot]}) for group in self.groups
        ]
        self.group, self.member_index = np.full(self.count, _NO_GROUP), np.zeros(self.count)
        for number, group in enumerate(self.groups):
            self.group[group], self.member_index[group] = number, range(len(group))
        self.timed_groups = [
            g for g, pieces in enumerate(self.group_pieces) if any(self.is_timed[pieces])
        ]

        # The waiting time has a closed form only for a constant per-capita rate, in a class that
        # has nothing but constant births and deaths.
        can_schedule = self.is_linear & ~self.is_timed & (self.group[self.parent] == _NO_GROUP)
        slow_mode = np.where(can_schedule, SCHEDULED, THINNED)
        self.mode = np.where(self.role == SLOW, slow_mode, CLOSED_FORM)
        watched = [] if setup.every_firing else [slots[name] for name in setup.watched]
        self.guarded = self._guarded(range(FIRST, self.count) if freezes else watched)
        self.rates += other_rates
        self.pieces = self._build_tables(setup)

    def _guarded(self, wanted: Iterable[int]) -> set[int]:
        """The slots to guard: those wanted, those that thinned rates read, and all in their groups.

        A group whose rates depend on time is guarded too. Sampling it cannot pause, so it needs
        spans to keep each sample short.
        """
        guarded = set(wanted)
        for i in np.flatnonzero(self.mode == THINNED).tolist():
            guarded.update([int(self.parent[i]), *self.reads[i], *self.needs[i]])
        for group in {*self.group[list(guarded)].tolist(), *self.timed_groups} - {_NO_GROUP}:
            guarded.update(self.groups[group])
        return guarded - {ONE}

    def _build_tables(self, setup: Setup) -> Pieces:
        """Build the tables that all runs share."""
        relevant = [
            i
            for i, mode in enumerate(self.mode)
            if mode == THINNED or not self.guarded.isdisjoint(self.changes[i])
        ]
        sampler, limits_panels = np.zeros(self.count, np.int64), np.zeros(len(self.role), bool)
        for number, group in enumerate(self.groups):
            entry = sample_compartment if number < self.compartments else sample_class
            sampler[group] = entry.address
        for number in self.timed_groups:
            group_pieces = self.group_pieces[number]
            has_inflow = (self.role[group_pieces] == INFLOW).any()
            limits_panels[group_pieces] = number < self.compartments or has_inflow
        # A compartment's matrix has a row for each type, one for the dead and one for the source.
        matrix_sizes = [(len(group) + 2) ** 2 for group in self.groups[: self.compartments]]
        coupled = [setup.slots[name] for name in setup.network.coupled]
        counted = setup.network.counted
        rates = [with_totals(rate, counted) for rate in self.rates] if self.freezes else self.rates
        pieces = Pieces(
            start=np.searchsorted(self.parent, np.arange(self.count + 1)),
            **{name: getattr(self, name) for name in _COLUMNS},
            usual_mode=self.mode,
            formulas=compile_formulas(rates, setup.slots),
            limits_panels=limits_panels & (self.role != INFLOW),
            guarded=sorted(self.guarded),
            guarded_count=len(self.guarded),
            is_guarded=[slot in self.guarded for slot in range(self.count)],
            affects_flows=np.isin(range(self.count), coupled),
            relevant=relevant,
            relevant_count=len(relevant),
            floor_pieces=self.floor_pieces,
            remainders=self.remainders,
            reads_time=bool(self.is_timed[relevant].any()) or NOW in setup.conditions.slots,
            sampler=sampler,
            matrix_start=np.cumsum([0, *matrix_sizes]),
        )
        pieces.read_start, pieces.reads = _ragged(self.reads)
        pieces.changer_start, pieces.changers = _ragged(self.changers)
        pieces.member_start, pieces.members = _ragged(self.groups)
        pieces.piece_start, pieces.group_pieces = _ragged(self.group_pieces)
        return pieces

    def new_workspace(self, run: Run) -> BnbState:
        """Allocate the BNB workspace for one thread's runs."""
        setup, pieces, count = self.setup, self.pieces, self.count
        # A rate in time is integrated if it is sampled in closed form or may be batched.
        uses_quadrature = bool(
            pieces.is_timed[(pieces.usual_mode == CLOSED_FORM) | self.freezes].any()
        )
        largest_matrix = np.diff(pieces.matrix_start).max(initial=0)
        scratch = largest_matrix * (TIMED_SCRATCH if uses_quadrature else SCRATCH)
        # By slot: whether a new mutant's lineage may be sampled apart from its class until the next
        # stop. Nothing may read the count before then, and no condition may bring the stop forward.
        may_split = not setup.watched and not setup.parents  # nor may the run be recorded
        splits_lineages = (pieces.is_guarded == 0) & (pieces.group == _NO_GROUP) & may_split
        classes = Classes(
            stream=run.stream,
            sizes=run.values,
            known_at=padded_zeros(count),
            rates=padded_zeros(count * RATES_SIZE),
            bands=padded_zeros(count * BAND_SIZE),
            # The second half of the heap is for the separate lineages.
            heap=new_heap(2 * count if splits_lineages.any() else count),
            horizon=math.inf,
        )
        work = BnbState(
            run=run,
            pieces=pieces.with_fields(formulas=with_own_numbers(pieces.formulas)),
            classes=classes,
            per_capita=padded_zeros(len(pieces.role)),
            mode=padded_copy(pieces.usual_mode, np.int32),
            probe=padded_copy(run.values),
            splits_lineages=splits_lineages,
            lineage_since=padded_zeros(count),
            joining=padded_zeros(count),
            has_conditions=bool(setup.watched) and not setup.every_firing,
            lists_firings=setup.every_firing,
            span=Span(),
            panels=Panels(),
            uses_quadrature=uses_quadrature,
            matrices=padded_zeros(pieces.matrix_start[-1]),
            matrix_rates=padded_zeros(len(pieces.role)),
            matrix_time=padded_zeros(len(pieces.matrix_start) - 1),
            scratch=padded_zeros(scratch),
        )
        if len(pieces.guarded) or len(pieces.relevant):
            work.span, work.plan = _new_span(work, setup), plan_span.address
        if len(pieces.remainders):
            work.fit_floors = fit_floors.address
        if uses_quadrature:
            rows = int(pieces.is_timed.sum()) + 3  # `kendall` adds three rows of sums
            work.panels = new_panels(work.pieces.formulas, work.probe, rows)
        return work


def _new_span(work: BnbState, setup: Setup) -> Span:
    """Make the part of a workspace that plans spans."""
    guard, formulas = new_guard(work.run, setup.conditions), work.pieces.formulas
    slots, pieces = len(work.joining), len(work.mode)
    return Span(
        guard=guard,
        in_box=new_box(formulas, guard.lows, guard.highs),
        at_probe=new_box(formulas, work.probe, work.probe),
        **{name: padded_zeros(slots) for name in ("gain", "loss", "turnover", "arrivals")},
        candidates=padded_zeros(pieces, np.int32),
        **{name: padded_zeros(pieces) for name in ("min_rate", "max_rate", "running", "floors")},
        fired_until=padded_zeros(pieces),
        **{name: padded_zeros(slots, np.int32) for name in ("is_followed", "in_batch")},
        is_pinned=padded_copy(work.pieces.affects_flows, np.int32),
        **{name: padded_copy(np.full(slots, math.inf)) for name in ("may_gain", "may_lose")},
    )


def load_rate(work: BnbState, index: int, channel: Channel) -> bool:
    """Put a channel's new rate constant into a workspace.

    Returns False unless the channel is mass action of at most first order, so that the constant is
    the rate of its one piece. A channel that changes nothing has no piece, so there is nothing to
    load, and any constant is accepted.
    """
    formulas = work.pieces.formulas
    for piece in np.flatnonzero(work.pieces.channel == index).tolist():
        if formulas.functions[piece] != NUMBER or not isinstance(channel.factor, float):
            return False
        formulas.numbers[formulas.number_start[piece]] = channel.factor
    return isinstance(channel.factor, float)
