"""Finite state projection: the first states of a model, with one sink for all the others.

The states are those that a breadth-first search finds first. The *boundary* is those of them that
have a transition into the sink. The *inner half* is the half that was found first, which the
truncation should hardly affect. `long_run.py` and `fixation/projected_answers.py` solve the
truncated chain.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sbmlevo.master.elimination import MAX_WORK, elimination_work
from sbmlevo.master.generator import Generator, require_one_closed_class
from sbmlevo.master.states import OUTSIDE, RateTable, explore
from sbmlevo.native.structs import Floats


class Projection:
    """At most `max_states` states of a model. The start is state 0.

    Attributes:
        states: The counts, as states by species. The sink has no row.
        generator: The transitions. Its last state is the sink, so masks have an entry for that.
        channels: The channel of each transition.
        sink: The mask of the sink alone.
        boundary: The numbers of the boundary states. There are none if the model has no more
            states than these.
    """

    def __init__(
        self,
        table: RateTable,
        start: Floats,
        max_states: int,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.table = table
        space = explore(table, start, max_states, tick=tick)
        self.states, sources, targets, self.channels, rates = space
        count = len(self.states)
        self.boundary = np.unique(sources[targets == OUTSIDE])
        targets[targets == OUTSIDE] = count  # the sink
        self.generator = Generator(sources, targets, np.log(rates), count + 1)
        self.sink = np.arange(count + 1) == count

    @cached_property
    def can_fire(self) -> Any:
        """For each channel, whether it has a positive propensity in some state."""
        return self.table(self.states).any(axis=0)

    def is_solvable(self) -> bool:
        """Whether the elimination can take this many states."""
        sources, targets, _, size = self.generator.restricted(~self.sink)
        return elimination_work(sources, targets, size) <= MAX_WORK

    def recurrent_states(self) -> Any:
        """The mask of the communicating class in which the inner half of the states ends up.

        Returns None if this projection does not show one such class; a larger one may.
        """
        sources, targets, _, size = self.generator
        label, closed = self.generator.communicating_classes()
        closed = closed[closed != label[-1]]  # without the sink
        require_one_closed_class(len(closed) <= 1)
        inner = np.arange(size) < size // 2
        # The candidates are the closed classes, and the classes of inner states that have no
        # transition into another class from which an inner state can be reached.
        onward = (label[sources] != label[targets]) & self.generator.leading_to(inner)[targets]
        final = np.union1d(closed, np.setdiff1d(label[inner], label[sources[onward]]))
        return label == final[0] if len(final) == 1 else None

    def stationary(self) -> tuple[Any, Floats, float] | None:
        """The `recurrent_states`, the logarithms of their stationary distribution with their exits
        blocked, and the mean rate of those exits. None if there are no such states yet.
        """
        if (recurrent := self.recurrent_states()) is None:
            return None
        solver = self.generator.solver(recurrent, np.zeros_like(recurrent))
        logs = solver.log_stationary() if recurrent.sum() > 1 else np.zeros(1)
        exit_rate = np.exp(logs + self.generator.log_rates_into(recurrent, ~recurrent)).sum()
        return recurrent, logs, float(exit_rate)

    def omitted_states(
        self,
        solved: Any,
        max_states: int,
        goes_on: Any = True,
        has_ended: Callable[[Floats], Any] | None = None,
    ) -> Floats:
        """States that can be reached from those `solved`, and lie no further out, but are not among
        them. The drift condition must hold in these too.

        They are the other states of the projection, and about `max_states` beyond it that the
        process reaches from the boundary by firings which do not raise the total count. If the
        process can end, `goes_on` is the mask of the states where it has not, and `has_ended` tells
        that for states beyond the projection.
        """
        changes, goes_on = self.table.changes, np.broadcast_to(goes_on, len(solved))
        reached = self.generator.reachable_from(solved) & ~solved & goes_on
        found = [self.states[reached[:-1]]]
        seen = set(map(tuple, self.states.tolist()))
        front = self.states[self.boundary[goes_on[self.boundary]]]
        falling = changes.sum(axis=1) <= 0
        while len(front) and len(seen) < len(self.states) + max_states:
            rows, channels = np.nonzero((self.table(front) > 0) & falling)
            new = set(map(tuple, (front[rows] + changes[channels]).tolist())) - seen
            seen |= new
            front = np.array(sorted(new)).reshape(-1, changes.shape[1])
            if has_ended:
                front = front[~has_ended(front)]
            found.append(front)
        states = np.concatenate(found)
        return states[self.table(states).any(axis=1)] if has_ended else states
