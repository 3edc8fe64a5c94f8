"""A first-order model as a multitype branching process: who produces whom, and at what rates.

The types are the network's counted species, and one more, the *source*: a single individual that
never changes, and whose offspring are the inflow.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import ModelError, listing
from sbmlevo.master.backward_equations import Rates
from sbmlevo.master.schedule import Period
from sbmlevo.model.formula import Formula, rewrite
from sbmlevo.model.model import Model, network_of
from sbmlevo.native.structs import Floats
from sbmlevo.routing.rate_analysis import rate_analysis_of

_DECAY_TIMES = 36.0  # after so many, what is left of the start is below round-off
_NEAR_CRITICAL = 1e-12  # a rate of decay below this share of the rates cannot be told from 0


class Reaction(NamedTuple):
    """What happens to one individual at some rate."""

    parent: int
    stays: bool
    offspring: dict[int, int]  # the number of each type, without the parent if that stays


class BranchingProcess:
    """The reactions of a first-order model, and the formula for the rate of each."""

    def __init__(self, model: Model) -> None:
        self.network = network = network_of(model)
        self.names = list(network.counted)
        self.source = len(self.names)
        index: dict[str | None, int] = {name: i for i, name in enumerate([*self.names, None])}
        self.reactions: list[Reaction] = []
        self.rates: list[Formula] = []
        self._ids: list[str] = []
        for channel, parent, rate in rate_analysis_of(model).pieces(freezes=False):
            change = network.channels[channel].change
            if change and rate != 0.0:
                offspring = {index[name]: step for name, step in change.items() if step > 0}
                stays = parent is None or change.get(parent, 0) >= 0
                self.reactions.append(Reaction(index[parent], stays, offspring))
                self.rates.append(rewrite(rate, _plain_variable))
                self._ids.append(network.channels[channel].id)

    @cached_property
    def burst_sizes(self) -> set[int]:
        """The numbers above 1 that a reaction makes at once. With any, counts may have gaps."""
        made = [[*reaction.offspring.values()] for reaction in self.reactions]
        return {n for numbers in made for n in (*numbers, sum(numbers)) if n > 1}

    def rates_at(self, period: Period, times: Floats) -> Floats:
        """The rates at some times of a period, as times by reactions."""
        rates = period.evaluate(self.rates, times)
        if not rates.sum() < math.inf:
            time, reaction = np.argwhere(~np.isfinite(rates))[0]
            raise ModelError(
                f"The rate of reaction '{self._ids[reaction]}' is NaN or infinite at time "
                f"{times[time]:g}."
            )
        return np.maximum(rates, 0.0)  # the integration of a variable can leave it just below 0

    def rates_in(self, period: Period, backward: bool) -> Rates:
        """The rates in a period, as `Solution.steps` takes them."""
        if period.is_constant:
            return self.rates_at(period, np.array([(period.start + period.end) / 2]))
        origin, sign = (period.end, -1) if backward else (period.start, 1)
        return lambda elapsed: self.rates_at(
            period, np.clip(origin + sign * elapsed, period.start, period.end)
        )

    def links(self, periods: Sequence[Period] | None = None) -> Any:
        """A boolean matrix that says whether type i can make type j: at all, or in some periods."""
        links, is_active = (
            np.zeros((self.source + 1,) * 2, bool),
            np.full(len(self.rates), periods is None),
        )
        for period in periods or ():
            rates = self.rates_in(period, backward=False)
            is_active |= callable(rates) or (rates[0] > 0) & (period.end > period.start)
        for parent, _, offspring in compress(self.reactions, is_active):
            links[parent, list(offspring)] = True
        for change in (change for period in periods or () for change in period.changes):
            links[:-1, :-1] |= change.fates > 0
            links[self.source, :-1] |= change.added > 0
        return links

    def mean_matrix(self, rates: Floats) -> Floats:
        """The rate at which one individual of type i changes the mean count of type j."""
        matrix = np.zeros((self.source + 1,) * 2)
        for (parent, stays, offspring), rate in zip(self.reactions, rates, strict=True):
            matrix[parent, list(offspring)] += rate * np.array(list(offspring.values()))
            matrix[parent, parent] -= 0.0 if stays else rate
        return matrix

    def relaxation(self, types: Any, rates: Floats) -> tuple[float, Any]:
        """The time after which some types are in their steady state, and which of them leave a
        trace in it. `types` is a mask, and the rates are constant.

        The types fall into classes whose members can all make one another. A class is *conserved*
        if its total never changes, as for the states of a gene. Every other one must die out by
        itself, and no conserved class may be fed for ever.
        """
        from scipy.sparse.csgraph import connected_components

        links, means = self.links() & types & types[:, None], self.mean_matrix(rates)
        labels = connected_components(links, connection="strong")[1]
        is_conserved, time = np.zeros(len(types), bool), 0.0
        for label in np.unique(labels[types]):
            members = labels == label
            block = means[np.ix_(members, members)]
            decay = np.sort(-np.linalg.eigvals(block).real)
            if self._is_conserved(members):
                is_conserved |= members
                decay = decay[1:]  # without the eigenvalue 0 of the total
            elif not decay[0] > _NEAR_CRITICAL * np.abs(block).max():
                raise self._no_steady_state(members, "grows, or is at the edge of growing")
            # A chain of classes takes somewhat longer than the slowest of them.
            time = max(time, _DECAY_TIMES / decay[0]) + 4 / decay[0] if len(decay) else time
        for label in np.unique(labels[is_conserved]):
            members = labels == label
            if (reached(links.T, members) & is_conserved & ~members).any():
                raise self._no_steady_state(members, "is made all the time and never removed")
        return time, reached(links.T, is_conserved)

    def _is_conserved(self, members: Any) -> bool:
        return all(
            sum(number for j, number in offspring.items() if members[j]) == (0 if stays else 1)
            for parent, stays, offspring in self.reactions
            if members[parent]
        )

    def _no_steady_state(self, members: Any, reason: str) -> ModelError:
        names = listing(self.names[i] for i in np.flatnonzero(members))
        return ModelError(f"The model has no steady state: {names} {reason}. Give a `time`.")

    def mask(self, names: Sequence[str]) -> Any:
        """The mask of some species among the types."""
        return np.array([*(name in names for name in self.names), False])


def _plain_variable(node: tuple[Any, ...]) -> Formula:
    """Put a variable itself in place of the dense output by which the simulator knows it."""
    return node[4] if node[0] == "dense_output" else node


def reached(links: Any, starts: Any) -> Any:
    """The mask of the types that the boolean matrix `links` leads to from `starts`, with those."""
    while not np.array_equal(more := starts | links[starts].any(axis=0), starts):
        starts = more
    return starts
