"""A network's rate equations, and one step of them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, symbols
from sbmlevo.model.network import Network
from sbmlevo.routing.scanning import Array, along, scan

_MOST_COUPLED = 64  # species whose equations are solved together
_ERROR = 0.1  # of a step, relative to the counts
_E_FOLDS = 3.0  # of growth in a step
_EIGHTHS = np.linspace(0, 1, 9)


class Step(NamedTuple):
    """What happens in a stretch of time."""

    length: float
    start: Array  # the counts
    mean: Array
    end: Array
    rates: Array  # the mean rate of each channel
    feedback: Array  # what a rate would gain beyond proportion, if all counts grew in proportion
    error: float  # above 1 if the step is too long for the rates' dependence on counts
    unevenness: float  # likewise, for their dependence on time

    def counts(self, species: int, fractions: Array) -> Array:
        """A count within the step: the exponential curve with its start, mean and end."""
        start, change = self.start[species], self.end[species] - self.start[species]
        level = min(max((self.mean[species] - start) / change, 0.002), 0.998) if change else 0.5
        bend = (1 - 2 * level) * (2 + 1 / (level * (1 - level))) or 1e-9
        return start + change / math.expm1(bend) * np.expm1(bend * fractions)


class MeanField:
    """Steps by the exponential of the Jacobian, which is exact for first-order networks.

    A large network keeps only the Jacobian's diagonal. That is stable, but has no error control.
    """

    def __init__(self, network: Network) -> None:
        channels = network.channels
        self.index = index = {name: i for i, name in enumerate(network.counted)}
        self.size = size = len(index)
        self.coupled = size <= _MOST_COUPLED
        table = [
            x for j, c in enumerate(channels) for s, n in c.change.items() for x in (index[s], j, n)
        ]
        self.species, self.channel, self.change = np.array(table, np.int64).reshape(-1, 3).T.copy()
        self._constants = np.array([c.factor if type(c.factor) is float else 0.0 for c in channels])
        laws = [(j, c.factor) for j, c in enumerate(channels) if type(c.factor) is not float]
        self._laws = [(j, law, [s for s in symbols(law) if s in index]) for j, law in laws]
        self._timed = {j: law for j, law in laws if TIME in symbols(law)}

        # A rate is its factor times some of: the counts, the counts cut off at 1 (for a species
        # that the channel needs and its law does not read), and 1.
        rows = [[index[name] for name, _ in c.terms] for c in channels]
        for row, channel in zip(rows, channels, strict=True):
            if channel.needs:
                row += [size + index[name] for name in channel.needs if index[name] not in row]
        width = max([1, *map(len, rows)])
        flat = [x for row in rows for x in row + [2 * size] * (width - len(row))]
        self.terms = np.array(flat, np.int64).reshape(-1, width).T.copy()
        self._others = [[k for k in range(width) if k != skipped] for skipped in range(width)]
        self._reads = np.where(self.terms < 2 * size, self.terms % max(size, 1), size)
        self.is_read = np.isin(np.arange(size), self._reads)
        self.is_read[[index[name] for *_, names in self._laws for name in names]] = True
        self._has_parent = self.terms[0] < size
        if self.coupled:
            self._stoichiometry = np.zeros((size, len(channels)))
            self._stoichiometry[self.species, self.channel] = self.change
            self._cells = (self._reads + (size + 1) * np.arange(len(channels))).ravel()
        else:
            changes = self.change * (self._reads[:, self.channel] == self.species)
            self._own = np.array([np.bincount(self.channel, x, len(channels)) for x in changes])
            self._changes = {j: channels[j].change for j, _ in laws}

    def flows(self, rates: Array) -> Any:
        """The net change of each species."""
        if self.coupled:
            return self._stoichiometry @ rates
        return np.bincount(self.species, rates[self.channel] * self.change, self.size)

    def gains(self, ratios: Array) -> Array:
        """The ratios by which mass action changes the rates, when the counts change by these."""
        return np.append(ratios, np.ones(self.size + 1))[self.terms].prod(axis=0)

    def rates(self, counts: Array, values: Mapping[str, float]) -> Array:
        """The rates at one instant."""
        return self._factors(counts, values, None) * self._parts(counts).prod(axis=0)

    def step(self, counts: Array, values: Mapping[str, float], length: float) -> Step:
        """Go on from the time in `values`, with rates that are averaged over the step."""
        parts, weights, swings = self._parts(counts), None, None
        product = parts.prod(axis=0)
        if self._timed:
            values, weights, swings = self._spread(counts, values, length)
        factors = self._factors(counts, values, weights)
        rates = factors * product
        slopes = np.array([factors * parts[others].prod(axis=0) for others in self._others])
        slopes *= np.concatenate([np.ones(self.size), counts < 1, [0.0]])[self.terms]
        law_slopes = self._law_slopes(counts, values, weights, factors, product)
        flows = self.flows(rates)
        if self.coupled:
            by_count = np.bincount(self._cells, slopes.ravel(), len(rates) * (self.size + 1))
            by_count = by_count.reshape(len(rates), self.size + 1)[:, :-1]
            for j, name, slope in law_slopes:
                by_count[j, self.index[name]] += slope
            jacobian = self._stoichiometry @ by_count
            own, response = jacobian.diagonal(), by_count @ counts
            shift, mean_shift = _solve(length * jacobian, length * flows)
        else:
            by_own = (slopes * self._own).ravel()
            own = np.bincount(self._reads.ravel(), by_own, self.size + 1)[:-1].astype(np.float64)
            response = (slopes * np.append(counts, 0.0)[self._reads]).sum(axis=0)
            for j, name, slope in law_slopes:
                own[self.index[name]] += slope * self._changes[j].get(name, 0)
                response[j] += slope * counts[self.index[name]]
            z = np.minimum(length * own, _E_FOLDS)
            z[abs(z) < 1e-5] = 1e-5
            shift = length * flows * np.expm1(z) / z
            mean_shift = (shift - length * flows) / z
        end, mean = np.maximum(counts + shift, 0.0), np.maximum(counts + mean_shift, 0.0)
        scale = (np.maximum(counts, end) + 1) * (1 + length / 3 * np.maximum(-own, 0.0))
        folds = math.log((end.sum() + 1) / (counts.sum() + length * flows.clip(0).sum() + 1))
        error = max(folds, (length * own * (end > 1e-3)).max(initial=0)) / _E_FOLDS
        probe = end if self.coupled else mean
        later = self._factors(probe, values, weights) * self._parts(probe).prod(axis=0)
        if self.coupled:
            missed = self.flows(later - rates - by_count @ shift)
            error = max(
                math.sqrt((abs(missed) / scale).max(initial=0) * length / 3 / _ERROR), error
            )
            later = np.maximum(rates + by_count @ mean_shift, 0.0)
        unevenness = 0.0
        if swings is not None:
            strays = max((abs(self.flows(s * product)) / scale).max(initial=0) for s in swings)
            moved = np.log((end + 1) / (counts + 1))[self.is_read & (counts >= 1)]
            varies = (abs(swings).max(axis=0) > 0.05 * length * factors).any()
            unevenness = max(2 * strays, varies * abs(moved).max(initial=0))
        if not math.isfinite(error + end.sum() + later.sum()):
            error = math.inf
        feedback = response - rates * self._has_parent
        return Step(length, counts, mean, end, later, feedback, error, unevenness)

    def _parts(self, counts: Array) -> Array:
        return np.concatenate([counts, np.minimum(counts, 1.0), [1.0]])[self.terms]

    def _with(self, counts: Array, values: Mapping[str, Any]) -> dict[str, Any]:
        return {**values, **dict(zip(self.index, counts.tolist(), strict=True))}

    def _spread(
        self, counts: Array, values: Mapping[str, float], length: float
    ) -> tuple[dict[str, Any], Array, Array]:
        """Times and weights to average with, and how each factor's integral strays from even."""
        now = self._with(counts, values)
        points, found = scan(
            list(self._timed.values()), lambda s: now | {TIME: now[TIME] + length * s}, 400
        )
        edges = np.concatenate([[0.0], (points[1:] + points[:-1]) / 2, [1.0]])
        weights = edges[1:] - edges[:-1]
        swings = np.zeros((7, len(self._constants)))
        for j, samples in zip(self._timed, found, strict=True):
            integral = np.cumsum(np.where(np.isfinite(samples), samples, 0.0) * weights)
            even = integral[-1] * _EIGHTHS[1:-1]
            swings[:, j] = length * (np.interp(_EIGHTHS[1:-1], edges[1:], integral) - even)
        return now | {TIME: now[TIME] + length * points}, weights, swings

    def _factor(self, j: int, law: Any, values: Mapping[str, Any], weights: Array | None) -> float:
        if weights is not None and j in self._timed:
            samples = along(law, values)
            value = float(np.where(np.isfinite(samples), samples, 0.0) @ weights)
        else:
            value = evaluate(law, values)
        return value if 0 < value < math.inf else 0.0

    def _factors(self, counts: Array, values: Mapping[str, Any], weights: Array | None) -> Array:
        if not self._laws:
            return self._constants
        factors, now = self._constants.copy(), self._with(counts, values)
        for j, law, _ in self._laws:
            factors[j] = self._factor(j, law, now, weights)
        return factors

    def _law_slopes(
        self,
        counts: Array,
        values: Mapping[str, Any],
        weights: Array | None,
        factors: Array,
        product: Array,
    ) -> list[tuple[int, str, float]]:
        """How the rates vary with the counts that their factors read."""
        now = self._with(counts, values) if self._laws else {}
        slopes = []
        for j, law, names in self._laws:
            for name in names:
                count = now[name]
                now[name] += (nudge := 1e-4 * (count + 1))
                rise = self._factor(j, law, now, weights) - factors[j]
                slopes.append((j, name, product[j] * rise / nudge))
                now[name] = count
        return slopes


def _solve(matrix: Array, flows: Array) -> tuple[Array, Array]:
    """The end and the mean of y from time 0 to 1, where y' = matrix·y + flows and y(0) = 0."""
    size = len(flows)
    norm = abs(matrix).sum(axis=0).max(initial=0)
    halvings = max(math.frexp(norm)[1] + 3, 0) if norm < 1e100 else 0
    block = np.zeros((size + 2, size + 2))
    block[:size, :size], block[:size, size], block[size, -1] = matrix, flows, 1.0
    block *= 0.5**halvings
    # The exponential less the identity, so that slow rates are not lost beside fast ones.
    square = block @ block
    grown = block + square / 2 + square @ (block / 6 + square / 24)
    for _ in range(halvings):
        grown = grown @ grown + grown + grown
    return grown[:size, size], grown[:size, -1]
