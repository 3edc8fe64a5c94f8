"""Whether the fitted model could have made the data, by comparison with simulated data sets.

Each count is replaced by its quantile in the fitted distribution, with ties broken at random. If
the model is right, the quantiles are uniform. Neyman's smooth statistic measures how far they are
from that in their mean, spread, skew and tails, and the p-value is the share of the simulated data
sets that are as far. For independent rows, the quantiles come from the exact distribution. For a
series they are the ranks of its changes among simulated runs.

The parameters were fitted to the same data, so the test errs on the side of the model.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sbmlevo.execution.monitor import Monitor
from sbmlevo.fitting.likelihood import Likelihood
from sbmlevo.master.counts import AT_LEAST, AT_MOST, EXACTLY, Count
from sbmlevo.master.distributions import Solver
from sbmlevo.native.structs import Floats
from sbmlevo.simulation.simulate import simulate

SIGNIFICANCE = 0.002  # the p-value at which the user is warned

_DATA_SETS = 4999
_RUNS = 1999  # of each series
_MANY_ROWS = 100  # beyond so many, the distribution of the statistic no longer changes
_DEGREE = 4


def _smooth_statistic(quantiles: Floats) -> Floats:
    """For each row, the sum of the squares of the standardised means of Legendre polynomials."""
    polynomials = np.polynomial.legendre.legvander(2 * quantiles - 1, _DEGREE)
    squares = polynomials.sum(axis=-2) ** 2 / quantiles.shape[-1]
    return squares[..., 1:] @ (2 * np.arange(1, _DEGREE + 1) + 1)


def _share_as_large(observed: float, simulated: Floats) -> float:
    return float(1 + (simulated >= observed).sum()) / (1 + len(simulated))


def p_value(
    likelihood: Likelihood, estimates: Mapping[str, float], solver: Solver, monitor: Monitor
) -> float:
    """The p-value of the model. The simulation has a fixed seed, so that a fit can be repeated."""
    random = np.random.default_rng(0)
    if likelihood.series:
        return _of_series(likelihood, estimates, monitor, random)
    p_values = []
    for below, above in _tails(likelihood, estimates, solver):
        quantiles = below + random.random(len(below)) * np.maximum(1 - below - above, 0)
        simulated = _smooth_statistic(random.random((_DATA_SETS, min(len(below), _MANY_ROWS))))
        p_values.append(_share_as_large(float(_smooth_statistic(quantiles)), simulated))
        # One count that is far out hardly moves that statistic, so it is tested by itself.
        p_values.append(2 * len(below) * max(1 - max(below.max(), above.max()), 0.0))
    return min(len(p_values) * min(p_values), 1.0)  # Bonferroni's correction


def _tails(
    likelihood: Likelihood, estimates: Mapping[str, float], solver: Solver
) -> list[tuple[Floats, Floats]]:
    """For each column of counts, the probabilities of a lower and of a higher count in each row."""
    models, by_column = likelihood.models(estimates), defaultdict(list)
    for batch in likelihood.batches:
        counts = [count for row in batch.rows for count in likelihood.rows[row].observation]
        sides = [
            (
                Count(species, AT_MOST, -1 if relation == AT_MOST else number - 1),
                Count(species, AT_LEAST, number + 1) if relation != AT_LEAST else None,
            )
            for species, relation, number in counts
        ]
        asked = list(dict.fromkeys(side for pair in sides for side in pair if side))
        model = models[batch.setting.values]
        sampling = likelihood.sampling(model, batch.setting)
        found = solver.probabilities(model, sampling, [(count,) for count in asked])
        chances: dict[Count | None, float] = dict(zip(asked, np.exp(found.logs), strict=True))
        for count, (lower, higher) in zip(counts, sides, strict=True):
            by_column[count.species].append((chances[lower], chances.get(higher, 0.0)))
    return [(pairs[:, 0], pairs[:, 1]) for pairs in map(np.array, by_column.values())]


class Course(NamedTuple):
    """The counts of one column in one series, with simulated ones as runs by times."""

    species: tuple[str, ...]
    times: Floats
    observed: Floats
    simulated: Floats


def courses(
    likelihood: Likelihood, estimates: Mapping[str, float], runs: int, timeout: float | None = None
) -> Iterator[Course]:
    """Simulate each series from its start, and observe it as the data were."""
    models, random = likelihood.models(estimates), np.random.default_rng(0)
    for seed, segments in enumerate(likelihood.series):
        rows = [likelihood.rows[index] for segment in segments for index in segment.rows]
        times = sorted({row.setting.time or 0.0 for row in rows})
        if not times[-1]:
            continue
        result = simulate(
            models[rows[0].setting.values].with_values(segments[0].start),
            times=times,
            runs=runs,
            seed=seed,
            dilution=likelihood.dilution,
            progress=False,
            timeout=timeout,
        )
        by_column = defaultdict(list)
        for row in rows:
            for species, relation, number in row.observation:
                present = sum(
                    result[name][:, times.index(row.setting.time or 0)] for name in species
                )
                seen = random.binomial(np.asarray(present, np.int64), row.setting.fraction)
                if relation != EXACTLY:  # it is known only up to its limit
                    seen = (
                        np.minimum(seen, number)
                        if relation == AT_LEAST
                        else np.maximum(seen, number)
                    )
                by_column[species].append((row.setting.time, number, seen))
        for species, entries in by_column.items():
            at, observed, simulated = map(np.array, zip(*entries, strict=True))
            yield Course(species, at, observed, simulated.T)


def _of_series(
    likelihood: Likelihood,
    estimates: Mapping[str, float],
    monitor: Monitor,
    random: np.random.Generator,
) -> float:
    changes = [
        np.diff(np.vstack([course.observed, course.simulated]), prepend=0)
        for course in courses(likelihood, estimates, _RUNS, monitor.seconds_left)
    ]
    if not changes:
        return 1.0
    table = np.hstack(changes)  # the data and then each run, by change
    ranks = (table + random.random(table.shape) / 2).argsort(axis=0).argsort(axis=0)
    statistics = _smooth_statistic((ranks + 0.5) / len(table))
    return _share_as_large(statistics[0], statistics[1:])
