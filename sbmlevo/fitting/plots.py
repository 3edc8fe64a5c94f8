"""The figure of a fit: the data over the fitted distribution, and the profile of each parameter."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sbmlevo.fitting.estimation import CONFIDENCE, Estimation, quantile
from sbmlevo.fitting.goodness_of_fit import courses
from sbmlevo.fitting.search import HigherPointError
from sbmlevo.master.counts import AT_LEAST, AT_MOST, Count
from sbmlevo.master.distributions import Solver
from sbmlevo.results.figures import COLOURS, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL = 4.2, 3.4  # inches

_CURVE_POINTS = 40
_PROFILE_POINTS = 15
_RUNS = 500


def figure_size(parameters: int) -> tuple[float, float]:
    """The size of a figure for so many parameters, with room for its legend."""
    return PANEL[0] * (1 + 0.8 * parameters) + 1.2, PANEL[1]


def draw(estimations: Mapping[str, Estimation], figure: Figure | None) -> Figure:
    """Draw the fits of some groups, by their names, each in its own colour."""
    parameters = next(iter(estimations.values())).parameters
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=figure_size(len(parameters)), layout="constrained")
    widths = [1, *[0.8] * len(parameters)]
    data_axes, *profile_axes = figure.subplots(1, len(widths), width_ratios=widths)
    entries: dict[str, Any] = {}
    for group, estimation in estimations.items():
        colour = COLOURS[len(entries) % len(COLOURS)]  # that of the group's first curve
        with estimation.working() as solver:
            if estimation.likelihood.series:
                _draw_series(data_axes, estimation, group, entries)
            else:
                _draw_tails(data_axes, estimation, solver, group, entries)
            for index, ax in enumerate(profile_axes[: len(estimation.profiles)]):
                _draw_profile(ax, estimation, index, colour)
    depth = quantile(CONFIDENCE) ** 2 / 2
    for parameter, ax in zip(parameters, profile_axes, strict=True):
        ax.axhline(-depth, color="0.5", linestyle=":", linewidth=1)
        ax.set_ylim(-2 * depth, 0.2)
        low, high = ax.get_xlim()
        if parameter.is_positive and high > 20 * max(low, 0):
            ax.set_xscale("log")
            ax.autoscale(axis="x")
        else:
            ax.locator_params(axis="x", nbins=4)
        label(ax, parameter.name, "log-likelihood below the maximum", "Profile, with the 95% level")
    if len(entries) > 1:
        legend(profile_axes[-1], [*entries.values()], [*entries])
    return figure


def _entry(group: str, species: tuple[str, ...], is_only: bool) -> str:
    """The name of a curve in the legend."""
    return group if group and is_only else ": ".join(filter(None, [group, " + ".join(species)]))


def _draw_tails(
    ax: Axes, estimation: Estimation, solver: Solver, group: str, entries: dict[str, Any]
) -> None:
    """Draw the share of the rows with at least each count, over its fitted probability."""
    likelihood = estimation.likelihood
    models = likelihood.models(estimation.estimates)
    columns = dict.fromkeys(count.species for row in likelihood.rows for count in row.observation)
    for species in columns:
        pairs = [
            (r.setting, c) for r in likelihood.rows for c in r.observation if c.species == species
        ]
        numbers = np.array([count.number for _, count in pairs])
        grid = np.unique(np.geomspace(1, max(1.3 * numbers.max(), 4), _CURVE_POINTS).astype(int))
        fitted = np.zeros(len(grid))
        for setting, rows in Counter(setting for setting, _ in pairs).items():
            model, tails = (
                models[setting.values],
                [(Count(species, AT_LEAST, n),) for n in grid.tolist()],
            )
            found = solver.probabilities(model, likelihood.sampling(model, setting), tails)
            fitted += np.exp(found.logs) * rows / len(pairs)
        # The share is known only between the limits of censored counts.
        last = min((c.number for _, c in pairs if c.relation == AT_LEAST), default=np.inf)
        first = max((c.number for _, c in pairs if c.relation == AT_MOST), default=-1)
        seen = np.unique(numbers[(numbers > first) & (numbers <= last)])
        shares = 1 - np.searchsorted(np.sort(numbers), seen) / len(numbers)
        colour = COLOURS[len(entries) % len(COLOURS)]
        (line,) = ax.plot([0, *grid], [1, *fitted], color=colour)
        ax.plot(seen, shares, "o", color=colour, markersize=4, alpha=0.7, clip_on=False)
        entries[_entry(group, species, len(columns) == 1)] = line
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.set_yscale("log")
    ax.set_xlim(0, max(ax.dataLim.x1, 4))
    ax.set_ylim(
        min(0.3 / len(likelihood.rows), ax.get_ylim()[0] if group and len(entries) > 1 else 1), 1.2
    )
    name = " + ".join(next(iter(columns))) if len(columns) == 1 else "count"
    label(ax, name, "share with at least so many", "Data (points) and fitted model (line)")


def _draw_series(ax: Axes, estimation: Estimation, group: str, entries: dict[str, Any]) -> None:
    """Draw each series over the median and the central 95% of simulated runs."""
    all_courses = list(courses(estimation.likelihood, estimation.estimates, _RUNS))
    columns = list(dict.fromkeys(course.species for course in all_courses))
    first = len(entries)
    for species, times, observed, simulated in all_courses:
        colour = COLOURS[(first + columns.index(species)) % len(COLOURS)]
        low, median, high = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
        alpha = 0.15 * len(columns) / len(all_courses)
        ax.fill_between(times, low, high, color=colour, alpha=alpha, linewidth=0)
        (entries[_entry(group, species, len(columns) == 1)],) = ax.plot(times, median, color=colour)
        ax.plot(times, observed, "o", color=colour, markersize=4)
    label(ax, "time", "count", "Data (points), and median and 95% of fitted runs")


def _draw_profile(ax: Axes, estimation: Estimation, index: int, colour: str) -> None:
    profile, parameter = estimation.profiles[index], estimation.parameters[index]
    lower, upper = estimation.surface.lower[index], estimation.surface.upper[index]
    first, last = min(profile.points), max(profile.points)
    margin = min(0.15 * (last - first), 0.3)
    with contextlib.suppress(HigherPointError):
        for position in np.linspace(first - margin, last + margin, _PROFILE_POINTS).clip(
            lower, upper
        ):
            profile.at(float(position))
    positions = sorted(profile.points)
    falls = [profile.points[position][0] - estimation.peak.value for position in positions]
    ax.plot([parameter.value(position) for position in positions], falls, color=colour)
