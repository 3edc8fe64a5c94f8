"""The plot of a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from sbmlevo import checks
from sbmlevo.errors import OptionError
from sbmlevo.results.figures import COLOURS, axes_or_new, label, legend, shortened, with_unit
from sbmlevo.results.mean_field import mean_field
from sbmlevo.results.moments import Moments
from sbmlevo.results.record import Record, describe, id_list

_FEW_RUNS = 5
_GROWTH = 30
_SHADE = 0.45  # of a colour, so that dashes show on top of the mean


def plot_result(
    result: Record,
    names: Iterable[str] | str | None,
    ax: Axes | None,
    runs: int | None,
    log: bool | None,
    ode: bool,
) -> Axes:
    """See `Result.plot`."""
    chosen = _most_abundant(result) if names is None else id_list(names)
    if not chosen:
        raise OptionError("There is nothing to plot: name the ids to record with select.")
    means = np.array([result.mean(name) for name in chosen])
    is_summary = isinstance(result._data, Moments)
    if runs is None:
        shown = 0 if is_summary or result.runs > _FEW_RUNS else result.runs
    else:
        shown = min(checks.whole("runs", runs), result.runs)
    times, courses = mean_field(result, chosen) if ode else ((), {})

    ax = axes_or_new(ax)
    draw = _draw_runs if shown else _draw_band
    handles = [
        draw(ax, result, name, COLOURS[i % len(COLOURS)], shown) for i, name in enumerate(chosen)
    ]
    for i, course in enumerate(courses.values()):
        dark = _SHADE * np.array(to_rgb(COLOURS[i % len(COLOURS)]))
        ax.plot(times, course, "--", color=dark, linewidth=1.3, zorder=3)
    _scale(ax, means, log)
    if len(result.time) > 1:
        ax.set_xlim(result.time[0], result.time[-1])

    facts = result._provenance
    title = heading(result)
    if not shown:
        title += (
            "\nmean ± standard deviation" if is_summary else "\nmean, and the middle 90% of runs"
        )
    elif shown < result.runs:
        title += f"\nthe first {shown}"
    if ode:
        title += ("; " if "\n" in title else "\n") + "dashed: deterministic"
    concentrations = [name.startswith("[") for name in chosen]
    whole = is_summary or all((result[name][0] % 1 == 0).all() for name in chosen)
    quantity = "count" if whole and not any(concentrations) else "value"
    if all(concentrations):
        quantity = "concentration"
    label(ax, with_unit("time", facts.time_unit), quantity, title)
    left_out = names is None and len(chosen) < len(result.names)
    legend(
        ax, handles, chosen, f"{len(chosen)} largest of {len(result.names)}" if left_out else None
    )
    return ax


def heading(result: Record) -> str:
    """The model, and how the runs were made."""
    return ": ".join(filter(None, [shortened(result._provenance.model_name, 36), describe(result)]))


def _most_abundant(result: Record) -> list[str]:
    peaks = {name: np.nan_to_num(result.mean(name)).max() for name in result.names}
    top = set(sorted(peaks, key=lambda name: -peaks[name])[: len(COLOURS)])
    chosen = [name for name in result.names if name in top]
    return [name for name in chosen if result.mean(name).any()] or chosen


def _draw_runs(ax: Axes, result: Record, name: str, colour: str, shown: int) -> Any:
    every_firing = result._provenance.options.get("times") == "events"
    return ax.plot(
        result.time,
        result[name][:shown].T,
        color=colour,
        linewidth=1.4 if shown == 1 else 0.9,
        alpha=max(shown**-0.3, 0.15),
        drawstyle="steps-post" if every_firing else "default",
    )[0]


def _draw_band(ax: Axes, result: Record, name: str, colour: str, _: int) -> Any:
    mean = result.mean(name)
    if isinstance(result._data, Moments):
        low, high = mean - result.std(name), mean + result.std(name)
        low = np.maximum(low, 0) if (mean >= 0).all() else low
    else:
        low, high = np.quantile(result[name], [0.05, 0.95], axis=0)
    ax.fill_between(result.time, low, high, color=colour, alpha=0.18, linewidth=0)
    return ax.plot(result.time, mean, color=colour, linewidth=1.6)[0]


def _scale(ax: Axes, means: Any, log: bool | None) -> None:
    """A logarithmic axis that still shows counts of 0."""
    finite = means[np.isfinite(means)]
    positive = finite[finite > 0]
    if not positive.size or finite.min() < 0:
        return
    least = max(positive.min(), 1.0) if positive.max() > 1 else positive.min()
    if log is None:
        # Growth or decay, as against a curve that merely starts from 0 or oscillates.
        part = max(means.shape[1] // 3, 1)
        first, last = (np.nan_to_num(m).max(axis=1) for m in (means[:, :part], means[:, -part:]))
        early, late = np.maximum(first, least), np.maximum(last, least)
        log = bool(np.maximum(late / early, early / late / 30).max() > _GROWTH)
    if not log:
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0) if finite.min() > 0.5 * finite.max() else 0)
    elif ax.dataLim.ymin > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=min(least, 1.0), linscale=0.4)
        ax.set_ylim(0, 2 * ax.dataLim.ymax)
