"""The distribution at given times, by finite state projection (Munsky and Khammash 2006).

The probability that leaves the projection collects in a sink, and bounds the error. The states are
doubled until it is small enough. In a *series*, one population is observed again and again: the
distribution is then weighted by each observation, and carried on to the next.

Where a sum of the observed counts can only rise, as the number of deaths does, no state beyond its
next observed value can lead there. Those states are not followed. In an epidemic that leaves a
small box, and nothing is lost.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import listing
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.counts import EXACTLY, Probabilities, Sampling
from sbmlevo.master.schedule import periods_of, why_unscheduled
from sbmlevo.master.states import OUTSIDE, RateTable, StateSpace, explore
from sbmlevo.master.truncation import (
    FIRST_STATES,
    MAX_STATES,
    is_settled,
    sizes,
    too_much_work,
    with_error,
)
from sbmlevo.master.uniformisation import MAX_WORK, JumpMatrix
from sbmlevo.master.weights import Observation, probabilities_in, summing_matrix, weights_of
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.network import Network
from sbmlevo.model.timing import switches
from sbmlevo.native.structs import Floats

_TINIEST = 1e-290  # the probability that is given to an observation that is lost to underflow


def why_not_stepwise(network: Network, sampling: Sampling) -> str:
    """Say why the rates are not constant between given times; empty if they are."""
    if reason := why_unscheduled(network):
        return reason
    if network.flows:
        return f"it has the continuous {listing(network.flows)}"
    if timed := [c.id for c in network.channels if switches(c.factor, network.counted) is None]:
        return f"the rate of {listing(timed)} changes with time, and not only in steps"
    for event in network.events:
        if any(target in network.counted for target, _ in event.assignments):
            return f"event '{event.id}' sets a count"
    if sampling.dilution:
        return "it is diluted"
    if sampling.until and not set(symbols(sampling.until)) <= set(network.counted):
        return "`until` reads more than counts"
    return ""


class _Space(NamedTuple):
    """The outcome of a search, with the mask, as states by channels, of the edges it followed."""

    found: StateSpace
    followed: Any


class _Rates:
    """The rates of a model in each of some periods. A state beyond the `limits` has none.

    `limits` has a matrix W and a vector b, and allows the states x with x·W <= b.
    """

    def __init__(
        self, table: RateTable, regimes: list[dict[str, float]], limits: tuple[Floats, Floats]
    ) -> None:
        self._table, self._regimes, self._limits = table, regimes, limits
        self.changes = table.changes

    def by_regime(self, states: Floats) -> list[Floats]:
        """For each regime, the rates as states by channels."""
        is_within = (states @ self._limits[0] <= self._limits[1]).all(axis=1, keepdims=True)
        counts = is_within & self.changes.any(axis=1)
        rates = []
        for values in self._regimes:
            self._table.set_variables(values)
            rates.append(self._table(states) * counts)
        return rates

    def __call__(self, states: Floats, inward: bool = False) -> Floats:
        """Rates that are positive wherever those of some regime are, for `explore`."""
        return sum(self.by_regime(states), np.zeros((len(states), len(self.changes))))


class TransientSolver:
    """Solves for models that differ only in their numbers, and keeps the states that it finds."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._spaces: dict[Hashable, _Space] = {}
        self._first_sizes: dict[Hashable, int] = {}
        self._rising_sums: dict[Hashable, Floats] = {}

    def probabilities(
        self, model: Model, sampling: Sampling, observations: Sequence[Observation]
    ) -> Probabilities:
        """The probability of each of some observations at the sampling's time."""
        network = network_of(model)
        start = sampling.first_state(network)[None]

        def outcome(states: Floats, shares: Floats) -> Floats:
            return probabilities_in(observations, states, shares, network, sampling.fraction)

        _, _, found, error = self._carry(model, sampling, start, np.ones(1), (), outcome)
        return with_error(found, error)

    def series(
        self, model: Model, samplings: Sequence[Sampling], observations: Sequence[Observation]
    ) -> Probabilities:
        """The probability of each observation of one population, given those before it.

        The first sampling has the start. After an impossible observation, the rest are given 1.
        """
        found, errors = self._filter(model, samplings, observations, 1.0)
        # What leaves the projection before one observation might have explained the next.
        if found[1:].min(initial=1) < 1e-3 and errors.any() and found.all():
            found, errors = self._filter(model, samplings, observations, found[1:].min())
        return with_error(found, errors)

    def _filter(
        self,
        model: Model,
        samplings: Sequence[Sampling],
        observations: Sequence[Observation],
        strictness: float,
    ) -> tuple[Floats, Floats]:
        """The probabilities for `series`, and their errors. A `strictness` below 1 lowers those."""
        network = network_of(model)
        states, shares = samplings[0].first_state(network)[None], np.ones(1)
        found, errors = np.ones(len(observations)), np.zeros(len(observations))
        for row, (sampling, observation) in enumerate(zip(samplings, observations, strict=True)):
            if row:
                sampling = sampling._replace(start_time=samplings[row - 1].time or 0.0, start=())
            weigh = _Weigher(observation, network, sampling.fraction, strictness)
            exact = tuple(
                c for c in observation if c.relation == EXACTLY and sampling.fraction == 1
            )
            states, shares, _, errors[row] = self._carry(
                model, sampling, states, shares, exact, weigh
            )
            weights = weights_of(observation, states, network, sampling.fraction)
            found[row] = shares @ weights
            if not found[row] > _TINIEST:
                if errors[row] or weights.any():
                    errors[row:] = max(errors[row], _TINIEST)
                    found[row:] = 0.0
                break
            states, shares = states[weights > 0], (shares * weights)[weights > 0] / found[row]
        return found, errors

    def _carry(
        self,
        model: Model,
        sampling: Sampling,
        starts: Floats,
        shares: Floats,
        exact: Observation,
        outcome: Any,
    ) -> tuple[Floats, Floats, Floats, float]:
        """Carry a distribution over the time of a sampling, on as many states as it needs.

        `outcome(states, shares)` gives the probabilities that must be accurate. Only the states
        from which the counts `exact` can be reached are followed. Returns the states, their
        probabilities, the outcome and its error.
        """
        table = RateTable(model, sampling.until)
        durations, regime_of, regimes = self._regimes(table.network, sampling)
        limits = self._limits(table, exact)
        rates = _Rates(table, regimes, limits)
        key = starts.tobytes(), limits[0].tobytes(), limits[1].tobytes()
        first = self._first_sizes.get(key, FIRST_STATES)
        while first < len(starts):
            first *= 2
        is_from_start = sampling.start is None and not limits[1].size
        for size in sizes(table, sampling if is_from_start else None, first):
            space, by_regime = self._space(rates, starts, size, key)
            count = len(space.states)
            targets = np.where(space.targets == OUTSIDE, count, space.targets)  # the sink is last
            vector = np.append(shares, np.zeros(count + 1 - len(shares)))
            matrices = []
            for all_rates in by_regime:
                leaving = np.append(all_rates.sum(axis=1), 0.0)
                edge_rates = all_rates[space.sources, space.channels]
                matrices.append(JumpMatrix(space.sources, targets, edge_rates, leaving))
            periods = [(matrices[r], d) for r, d in zip(regime_of, durations, strict=True)]
            if (work := sum(matrix.work(duration) for matrix, duration in periods)) > MAX_WORK:
                raise too_much_work(work, count)
            for matrix, duration in periods:
                vector, _ = matrix.propagate(vector, duration, self._monitor.tick)
            found, error = outcome(space.states, vector[:-1]), float(vector[-1])
            if is_settled(found, error):
                # A complete space serves for any rates. Otherwise fewer states may do next time.
                self._first_sizes[key] = size if count < size else max(size // 2, FIRST_STATES)
                return space.states, vector[:-1], found, error
        raise AssertionError("`sizes` ends with an error")

    def _regimes(
        self, network: Network, sampling: Sampling
    ) -> tuple[list[float], list[int], list[dict[str, float]]]:
        """The length of each period, the number of its regime, and the variables in each regime.

        Periods with the same rates have the same *regime*.
        """
        assert sampling.time is not None
        tests: list[Formula] = [
            test for c in network.channels for test in switches(c.factor, network.counted) or ()
        ]
        periods = periods_of(network, tests, sampling, sampling.time, self._monitor)
        regimes: dict[Hashable, tuple[int, dict[str, float]]] = {}
        regime_of = []
        for period in periods:
            middle = (period.start + period.end) / 2
            values = dict(period.values(middle))
            variables = [value for name, value in values.items() if name != TIME]
            key = (*variables, *period.evaluate(tests, np.array([middle]))[0])
            regime_of.append(regimes.setdefault(key, (len(regimes), values))[0])
        durations = [period.end - period.start for period in periods]
        return durations, regime_of, [values for _, values in regimes.values()]

    def _space(
        self, rates: _Rates, starts: Floats, size: int, key: Hashable
    ) -> tuple[StateSpace, list[Floats]]:
        """The first `size` states, and their rates in each regime."""
        if (kept := self._spaces.get((key, size))) is not None:
            by_regime = rates.by_regime(kept.found.states)
            if not any(all_rates[~kept.followed].any() for all_rates in by_regime):
                return kept.found, by_regime
        if sum(len(space.found.states) for space in self._spaces.values()) > 2 * MAX_STATES:
            self._spaces.clear()
        found = explore(rates, starts, size, tick=self._monitor.tick)
        followed = np.zeros((len(found.states), len(rates.changes)), bool)
        followed[found.sources, found.channels] = True
        self._spaces[key, size] = _Space(found, followed)
        return found, rates.by_regime(found.states)

    def _limits(self, table: RateTable, exact: Observation) -> tuple[Floats, Floats]:
        """The limits for `_Rates`, which no state that leads to some exact counts can pass."""
        sums = summing_matrix(exact, table.network)
        steps = table.changes @ sums
        if (key := (steps.shape, steps.tobytes())) not in self._rising_sums:
            self._rising_sums[key] = _rising_sums(steps)
        weights = self._rising_sums[key]
        numbers = np.array([count.number for count in exact], float)
        return sums @ weights, numbers @ weights + 1e-6


class _Weigher(NamedTuple):
    """The outcome of one step of a series: the probability of its observation, times a factor."""

    observation: Observation
    network: Network
    fraction: float
    factor: float

    def __call__(self, states: Floats, shares: Floats) -> Floats:
        weights = weights_of(self.observation, states, self.network, self.fraction)
        return np.array([self.factor * (shares @ weights)])


def _rising_sums(steps: Floats) -> Floats:
    """Weighted sums of some counts that no channel lowers, as counts by sums.

    `steps` has what each channel adds to each count. For each channel, a linear programme finds
    the sum that it raises by 1 and that the others raise least. Where the counts tell how often a
    channel has fired, that sum is this number.
    """
    from scipy.optimize import linprog

    found = []
    for channel in np.flatnonzero(steps.any(axis=1)):
        least = (np.arange(len(steps)) == channel).astype(float)
        solved = linprog(steps.sum(axis=0), -steps, -least, bounds=(None, None))
        if solved.success and (steps @ solved.x >= -1e-14).all():
            found.append(solved.x)
    return np.array(found).reshape(len(found), steps.shape[1]).T
