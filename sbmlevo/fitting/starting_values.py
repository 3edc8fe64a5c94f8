"""A first guess at the parameters, from summaries of the data that are cheap to predict.

Far from its maximum, a likelihood is slow to compute and has long plateaus. So the search starts
where the model matches some summaries: the generating function at a few real points, if it has
one, and otherwise the mean field. The guess decides only where the search begins.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from sbmlevo.errors import SbmlevoError
from sbmlevo.execution.monitor import Monitor, TimeLimitError
from sbmlevo.fitting.likelihood import Likelihood
from sbmlevo.master.counts import STATIONARY, Count, Sampling
from sbmlevo.master.distributions import Solver
from sbmlevo.model.model import Model, network_of
from sbmlevo.native.structs import Floats
from sbmlevo.simulation.simulate import simulate

_MOST_SETS = 6  # of rows with the same setting, that are used
_SCALES = np.array([0.25, 1.0, 4.0, 16.0])  # of the counts that each point z is sensitive to
_FAILURE = 100.0  # the residual of a model that cannot be solved
_PULL = 1e-3  # the weight that keeps a parameter at its start if the summaries say nothing of it
_GOOD = 0.25  # a root mean square of the residuals, which are logarithms, that needs no scan
_SCAN_WIDTH = math.log(1e4)
_SCAN_POINTS = 64  # for each parameter


class _Set:
    """Rows that begin alike, and the counts of one sum of species in them, by time."""

    def __init__(self, row: int, species: tuple[str, ...], start: Mapping[str, float]) -> None:
        self.row, self.species, self.start = row, species, start
        self.counts: dict[float | None, list[float]] = defaultdict(list)


class Summaries:
    """The summaries of some rows, and how far a model is from them."""

    def __init__(self, likelihood: Likelihood, solver: Solver, monitor: Monitor) -> None:
        self._likelihood, self._solver, self._monitor = likelihood, solver, monitor
        sets: dict[object, _Set] = {}

        def add(key: object, index: int, count: Count, start: Mapping[str, float]) -> None:
            new = _Set(index, count.species, start)
            time = likelihood.rows[index].setting.time
            sets.setdefault((key, count.species), new).counts[time].append(max(count.number, 0))

        for batch in likelihood.batches:
            for index in batch.rows:
                for count in likelihood.rows[index].observation:
                    add(batch.setting, index, count, {})
        for number, segments in enumerate(likelihood.series):
            for index in (index for segment in segments for index in segment.rows):
                for count in likelihood.rows[index].observation:
                    add(number, index, count, segments[0].start)
        every = list(sets.values())
        self._sets = every[:: -(-len(every) // _MOST_SETS)]

    def residuals(self, estimates: Mapping[str, float]) -> Floats:
        """The differences between the logarithms of the model's summaries and the data's."""
        likelihood, models = self._likelihood, self._likelihood.models(estimates)
        parts = [np.zeros(0)]
        for chosen in self._sets:
            setting = likelihood.rows[chosen.row].setting
            model = models[setting.values]
            sampling = likelihood.sampling(model, setting)
            if likelihood.batches and not self._solver.why_projection(model, sampling):
                parts.append(self._by_function(model, sampling, chosen))
            elif sampling.until is None and sampling.time != STATIONARY:
                parts.append(self._by_mean_field(model, sampling, chosen))
        return np.concatenate(parts)

    def _by_function(self, model: Model, sampling: Sampling, chosen: _Set) -> Floats:
        """Compare ln(-ln G(z)), which for a mutation rate is its logarithm plus a constant."""
        (counts,) = map(np.array, chosen.counts.values())
        log_z = -1 / (_SCALES * max(np.median(counts), 1))
        seen = -np.log(np.exp(np.outer(log_z, counts)).mean(axis=1))
        function = self._solver.generating_function(model, sampling, chosen.species)
        # Without any count above 0, the data are taken for a tenth of one in all.
        least = -0.1 * log_z / len(counts)
        return np.log((1e-300 - function(log_z).log_ratio.real) / np.maximum(seen, least))

    def _by_mean_field(self, model: Model, sampling: Sampling, chosen: _Set) -> Floats:
        """Compare ln(1 + mean)."""
        times = sorted(time for time in chosen.counts if time)
        if not times or not network_of(model).counted:
            return np.zeros(0)
        course = simulate(
            model.with_values(chosen.start),
            times=times,
            method="ode",
            rtol=1e-6,
            dilution=sampling.dilution,
            progress=False,
            timeout=self._monitor.seconds_left,
        )
        mean = sampling.fraction * sum(course[name][0] for name in chosen.species)
        return np.log1p(np.maximum(mean, 0)) - np.log1p([np.mean(chosen.counts[t]) for t in times])


def first_guess(
    residuals: Callable[[Floats], Floats], start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The coordinates within some bounds at which the residuals are least, by a rough search."""
    from scipy.optimize import least_squares

    def attempt(x: Floats) -> Floats | None:
        try:
            with np.errstate(all="ignore"):
                return np.nan_to_num(residuals(x), nan=_FAILURE, posinf=_FAILURE, neginf=-_FAILURE)
        except TimeLimitError:
            raise
        except SbmlevoError:
            return None

    def scanned() -> list[tuple[Floats, Floats]]:
        """Points scattered about the start with their residuals, the best first."""
        shape = _SCAN_POINTS * len(start), len(start)
        points = start + _SCAN_WIDTH * np.random.default_rng(0).uniform(-1, 1, shape)
        tried = [(x, found) for x in points.clip(lower, upper) if (found := attempt(x)) is not None]
        return sorted(tried, key=lambda pair: float(pair[1] @ pair[1]))

    at_start = attempt(start)
    first = [(start, at_start)] if at_start is not None else scanned()[:1]
    if not first or not (count := len(first[0][1])):
        return start

    def pulled(shift: Floats) -> Floats:
        found = (
            first[0][1] if np.array_equal(start + shift, first[0][0]) else attempt(start + shift)
        )
        return np.append(np.full(count, _FAILURE) if found is None else found, _PULL * shift)

    def improved(x: Floats) -> tuple[float, Floats]:
        solved = least_squares(
            pulled,
            x - start,
            lambda shift: _differences(pulled, shift),
            bounds=(lower - start, upper - start),
            method="dogbox",
            ftol=1e-2,
            xtol=1e-3,
            max_nfev=30,
        )
        return math.sqrt(2 * solved.cost / count), start + solved.x

    best = improved(first[0][0])
    if best[0] > _GOOD and at_start is not None and (len(start) > 1 or best[0] > 1):
        best = min([best, *(improved(x) for x, _ in scanned()[:2])], key=lambda pair: pair[0])
    return best[1]


def _differences(function: Callable[[Floats], Floats], x: Floats, step: float = 1e-3) -> Floats:
    """The Jacobian by forward differences, with a step that is large beside the solvers' errors."""
    here = function(x)
    return np.transpose([(function(x + step * unit) - here) / step for unit in np.eye(len(x))])
