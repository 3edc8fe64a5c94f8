"""A culture that is counted when it reaches a size, and not at a time.

The *founders* are the types that make up the culture: those that are there at the start and are not
counted, and those that they commonly turn into or come back from. Chance in their first divisions
only shifts the time at which the size is reached. So they are taken to follow their mean, and the
count is made when that mean has the size. The rare types, such as mutants, stay random.

This is a limit for large sizes, given that the culture survives. The rare types must stay a small
share, since they are left out of the size, and so are the founders that they make. `doubts` tests
that, and whether the shift in time matters after all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import ModelError, listing
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.backward_equations import Equations, Solution, Term
from sbmlevo.master.branching_process import BranchingProcess, reached
from sbmlevo.master.counts import Sampling
from sbmlevo.master.extrapolation import ADDS, REPLACES
from sbmlevo.master.generating_function import GeneratingFunction
from sbmlevo.master.schedule import Period, periods_of
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.monomial import as_product
from sbmlevo.model.network import Network
from sbmlevo.model.text import to_text
from sbmlevo.native.structs import Floats

LIMIT = (
    "Stopping at a size is treated as a limit: the founding types follow their mean, the counted "
    "cells are a small share, and the culture is taken to survive."
)

_COMMON = 0.01  # the share of a founder's reactions above which their products are founders too
_SMALLEST_SIZE = 1000
_LARGE_SHARE = 0.05  # of the size, at which the rare types are surely no longer rare
_MOST_CHANGE = 0.02  # that the luck of the first divisions may make in the distribution
_HORIZONS = 12  # each is 4 times the last


class Size(NamedTuple):
    """The condition that a weighted sum of counts has reached a limit."""

    weights: dict[str, float]
    limit: float


def size_in(until: Formula, network: Network) -> Size | None:
    """Read a condition such as `S + R >= 1e9`. Returns None for one of any other form."""
    if not isinstance(until, tuple) or until[0] not in (">", ">=", "<", "<="):
        return None
    total, limit = until[1:] if until[0][0] == ">" else until[:0:-1]
    weights: dict[str, float] = {}
    waiting = [(total, 1.0)]
    while waiting:
        term, weight = waiting.pop()
        product = as_product(term, network.counted)
        weight *= product.coefficient
        if isinstance(term, tuple) and term[0] == "+":
            waiting += [(part, weight / product.coefficient) for part in term[1:]]
        elif [*product.powers.values()] == [1] and not product.others and weight > 0:
            (name,) = product.powers
            weights[name] = weights.get(name, 0.0) + weight
        elif not product.powers and [power for _, power in product.others] == [1]:
            if (inner := product.others[0][0]) == term:
                return None
            waiting.append((inner, weight))
        else:
            return None
    return Size(weights, limit) if isinstance(limit, float) else None


class Culture:
    """A first-order model that grows to a size, and in which some species are counted."""

    def __init__(
        self,
        process: BranchingProcess,
        sampling: Sampling,
        size: Size,
        species: tuple[str, ...],
        monitor: Monitor,
    ) -> None:
        self._process, self._sampling, self._monitor = process, sampling, monitor
        self._size, self._counted = size, process.mask(species)
        self._start = np.append(sampling.first_state(process.network), 1.0)
        self._weights = np.array([*(size.weights.get(name, 0.0) for name in process.names), 0.0])
        network = process.network
        self._is_autonomous = not (
            network.events or network.flows or sampling.dilution
        ) and not any(TIME in symbols(rate) for rate in process.rates)
        self._first_horizon, self._founders = self._find_founders()
        if not self._weights[self._founders].any():
            raise ModelError(
                f"The size in {to_text(sampling.until or 0.0, 60)} must be that of a population in "
                f"which {listing(species)} is rare. For the distribution of a large share of the "
                "population, give a `time` in place of `until`."
            )
        self._periods = self._periods_to_size(self._start)

    def _periods_to(self, end: float) -> list[Period]:
        process = self._process
        return periods_of(process.network, process.rates, self._sampling, end, self._monitor)

    def _find_founders(self) -> tuple[float, Any]:
        """A time in which the founders might reach the size, and their mask, with the source."""
        process, horizon = self._process, self._sampling.time
        first = (self._start > 0) & ~self._counted
        is_of_first = [bool(first[reaction.parent]) for reaction in process.reactions]
        for end in [horizon] if horizon else 4.0 ** np.arange(_HORIZONS):
            periods = self._periods_to(end)
            middles = [process.rates_at(p, np.array([(p.start + p.end) / 2])) for p in periods]
            rates = np.max(middles, axis=0)[0] if middles else np.zeros(len(process.rates))
            # A culture takes some tens of generations, and nothing is known while it lies dormant.
            if self._is_autonomous or rates[is_of_first].max(initial=0) * end > 30:
                break
        parents = [reaction.parent for reaction in process.reactions]
        totals = np.bincount(parents, rates, len(self._start))
        links = np.zeros((len(self._start),) * 2, bool)
        for (parent, _, offspring), rate in zip(process.reactions, rates, strict=True):
            links[parent, list(offspring)] |= rate > _COMMON * totals[parent]
        for change in (change for period in periods for change in period.changes):
            links[:-1, :-1] |= change.fates > _COMMON
            links[-1, :-1] |= change.added > 0
        is_allowed = np.outer(~self._counted, ~self._counted)
        founders = reached(links & is_allowed, first)
        is_made, comes_back = reached(process.links(periods), founders), reached(links.T, founders)
        founders = reached(links & is_allowed, founders | is_made & comes_back & ~self._counted)
        # A counted type that comes back is lost to the founders, though it should not be.
        self._detour_rate = sum(
            rate
            for (parent, _, offspring), rate in zip(process.reactions, rates, strict=True)
            if founders[parent] and (comes_back & ~founders)[list(offspring)].any()
        )
        return horizon or (1e300 if self._is_autonomous else float(end)), founders

    def _periods_to_size(self, start: Floats) -> list[Period]:
        """The schedule up to the time at which the founders' mean has the size."""
        horizon = self._first_horizon
        for _ in range(_HORIZONS):
            periods = self._periods_to(horizon)
            if (found := self._cut_at_size(periods, start)) is not None:
                return found
            if self._sampling.time is not None:
                return periods
            if self._is_autonomous or len(periods) > 1000:
                break
            horizon *= 4
        raise ModelError(
            f"On average the culture does not reach {to_text(self._sampling.until or 0.0, 60)}. "
            "Check its rates of growth and death, or give a `time`."
        )

    def _cut_at_size(self, periods: list[Period], start: Floats) -> list[Period] | None:
        """Integrate the founders' mean forward, and end the periods where it has the size."""
        from scipy.optimize import brentq

        types = np.flatnonzero(self._founders)
        weights, limit = self._weights[types], self._size.limit
        mean = Solution(self._mean_equations(types), start[types, None], None, self._monitor)

        def excess(length: float, elapsed: float) -> float:
            return math.log(max(weights @ mean.after(elapsed, length) / limit, 1e-300))

        for number, period in enumerate(periods):
            if weights @ mean.differences[:, 0].real >= limit:
                return periods[:number]
            rates = self._process.rates_in(period, backward=False)
            end = period.end
            if self._is_autonomous and not callable(rates):
                end = min(end, self._longest_growth(rates[0], types))
            for elapsed, length in mean.steps(period.start, end, rates):
                if excess(length, elapsed) >= 0:
                    time = elapsed + brentq(excess, 0, length, (elapsed,), 1e-13 * length)
                    return [*periods[:number], period._replace(end=period.start + time, changes=())]
            for change in period.changes:
                counts = np.zeros(len(start))
                counts[types] = mean.differences[:, 0].real
                counts[:-1] = counts[:-1] @ change.fates + change.added
                mean.set(counts[types, None], mean.reference, mean.shortfall)
        return None

    def _longest_growth(self, rates: Floats, types: Any) -> float:
        """A time after which a mean with constant rates either has the size or never will."""
        matrix = self._process.mean_matrix(rates)[np.ix_(types, types)]
        entries = np.abs(matrix[matrix != 0])
        # Inflow adds at a constant rate, which takes as long as the size is large.
        return 1e3 * max(self._size.limit, 1e6) / entries.min() if len(entries) else 0.0

    def _mean_equations(self, types: Any) -> Equations:
        """The forward equations for the mean: linear backward equations with the links reversed."""
        place, terms = {int(old): new for new, old in enumerate(types)}, []
        for rate, (parent, stays, offspring) in enumerate(self._process.reactions):
            if (i := place.get(parent)) is not None:
                if not stays:
                    terms.append(Term(i, REPLACES, {}, rate))
                made = [(place[j], number) for j, number in offspring.items() if j in place]
                terms += [Term(j, ADDS, {i: 1}, rate, number) for j, number in made]
        return Equations(np.zeros(len(types), bool), terms)

    def generating_function(self) -> GeneratingFunction:
        """The generating function of the count."""
        return self._function(self._periods, self._start, self._counted, self._sampling.fraction)

    def _function(
        self, periods: list[Period], start: Floats, counted: Any, fraction: float
    ) -> GeneratingFunction:
        return GeneratingFunction(
            self._process, periods, start, counted, fraction, self._monitor, founders=self._founders
        )

    def doubts(self, largest_count: int) -> list[str]:
        """Say why the limit may be far from the truth, for counts up to the one given."""
        reasons = []
        size = self._size.limit / self._weights[self._founders].max()
        if size < _SMALLEST_SIZE:
            reasons.append(f"the culture is counted at only {size:.0f} cells")
        if not self._periods:
            reasons.append("the culture has that size from the start")
        elif self._detour_rate * self._periods[-1].end > _MOST_CHANGE * math.log(
            size / self._start[self._founders].sum()
        ):
            reasons.append(
                "the counted cells turn back into founders so often that it changes their growth"
            )
        # 1 - G(exp(-1/n)) is about the mean of min(count/n, 1).
        is_rare = ~self._founders & ((self._weights > 0) | self._counted)
        rare = self._function(self._periods, self._start, is_rare, 1.0)
        if -math.expm1(rare(np.array([-1 / (_LARGE_SHARE * size)])).log_ratio[0].real) > 0.2:
            names = listing(self._process.names[i] for i in np.flatnonzero(is_rare))
            reasons.append(f"{names} make up more than a per cent or so of the culture")
        elif names := listing(self._lucky_founders(largest_count)):
            reasons.append(
                f"there are so few {names} at the start that chance in their first divisions "
                "changes these probabilities"
            )
        if not reasons:
            return []
        return [
            f"Stopping at a size is outside its range: {', and '.join(reasons)}. The result may "
            "be wrong. Compare it with `simulate`, or count at a `time`, which is exact."
        ]

    def _lucky_founders(self, largest_count: int) -> list[str]:
        """The founders whose number at the start, changed as by chance, changes the distribution.

        The descendants of n individuals vary by a factor of about exp(√(2/n)).
        """
        log_z = -1 / np.geomspace(1, max(largest_count, 1), 4)
        usual, names = self.generating_function()(log_z).log_ratio.real, []
        for i in np.flatnonzero((self._founders & (self._start > 0))[:-1]):
            start = self._start.copy()
            start[i] *= math.exp(math.sqrt(2 / start[i]))
            periods = self._periods_to_size(start)
            function = self._function(periods, start, self._counted, self._sampling.fraction)
            if (np.abs(function(log_z).log_ratio.real - usual) > _MOST_CHANGE * -usual).any():
                names.append(self._process.names[i])
        return names
