"""`fit`."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from sbmlevo.errors import RunError, SbmlevoWarning
from sbmlevo.execution.monitor import Monitor, TimeLimitError
from sbmlevo.fitting import goodness_of_fit
from sbmlevo.fitting.data import Layout, read_data
from sbmlevo.fitting.estimation import Estimation
from sbmlevo.fitting.likelihood import Likelihood
from sbmlevo.fitting.options import Condition, checked_fraction, checked_passage, checked_time
from sbmlevo.fitting.parameters import parameters_of
from sbmlevo.fitting.results import Fit, Fits
from sbmlevo.formats.sources import Source, load
from sbmlevo.model.dilution import Passage
from sbmlevo.model.model import network_of

Bounds = tuple[float | None, float | None] | None


def fit(
    model: Source,
    data: Any,
    *,
    estimate: Iterable[str] | Mapping[str, Bounds] | str,
    observe: Mapping[str, str] | str | None = None,
    time: float | Literal["stationary"] | None = None,
    until: str | None = None,
    fraction: float = 1,
    dilution: Passage | None = None,
    by: str | Iterable[str] | None = None,
    series: str | bool | None = None,
    sheet: str | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
) -> Any:
    """Estimate a model's parameters from counts, by maximising their exact likelihood.

    Each row of the table is an independent culture or cell, unless `series` is given. The labels of
    the columns say what they hold:

    - A species, or a key of `observe`: a count. `>=512` is censored, and a blank is missing.
    - A parameter, or a name in `until`: its value in that row.
    - `time` or `fraction`: those of that row, in place of the options.

    Other columns are not used. The likelihood is that of `exact_distribution`, with its limits.

    Args:
        model: A `Model`, or anything that `load` takes. The search starts from its values.
        data: A CSV, TSV or Excel file, a DataFrame, or a list of counts.
        estimate: The ids of the parameters, or a mapping from them to pairs of bounds. By default
            a parameter stays at or above 0, unless it is negative in the model.
        observe: A mapping from columns to the species that they count, or to sums such as
            `"R1 + R2"`. For a bare column of counts, the species or the sum alone will do.
        time, until, fraction, dilution: As in `exact_distribution`. `until` may also read columns,
            as in `"Sensitive + Resistant >= cells"`.
        by: A column, or several, that divide the rows into groups with their own estimates.
        series: A column whose rows with the same value are one population, observed again and
            again; or True if the whole table is one. Exact counts at time 0 give its start, which
            is otherwise the model's.
        sheet: The sheet of an Excel file, if several have numbers.
        progress: Whether to show a progress bar on long work; by default, at a terminal or in a
            notebook.
        timeout: The seconds after which the work ends with an error.

    Returns:
        A `Fit`; with `by`, a `Fits`, which has one for each group.

    Raises:
        ModelError: If the table cannot be read, a row has a count that is not a whole number or
            that the model cannot give, or the model has no exact distribution.
        OptionError: If an option is wrong.
        RunError: If the `timeout` passes.

    Warns:
        SbmlevoWarning: If the data do not bound a parameter, an estimate is on a limit, the search
            does not converge, stopping at a size is outside its range, or the fitted model could
            hardly have made the data.

    Examples:
        A mutation rate from the colonies on ten plates, each from a culture of 2e7 cells:

        >>> import sbmlevo
        >>> fit = sbmlevo.fit(
        ...     sbmlevo.example("luria_delbruck"),
        ...     [1, 0, 3, 0, 0, 5, 0, 35, 6, 2],
        ...     estimate=["u"],
        ...     observe="Resistant",
        ...     until="Sensitive + Resistant >= 2e7",
        ... )
        >>> f"{fit.estimates['u']:.1e}", [f"{end:.1e}" for end in fit.interval("u")]
        ('5.1e-08', ['2.1e-08', '9.8e-08'])
    """
    model = load(model)
    parameters = parameters_of(estimate, model)
    passage = checked_passage(dilution, network_of(model))
    condition = None if until is None else Condition(until, model)
    labels = [by] if isinstance(by, str) or not isinstance(by, Iterable | None) else list(by or ())
    layout = Layout(
        observe=observe,
        estimated=[parameter.name for parameter in parameters],
        free_names=condition.free_names if condition else [],
        time=checked_time(time),
        fraction=checked_fraction(fraction),
        by=labels,
        series=series,
    )
    groups, notes = read_data(data, sheet, model, layout)
    likelihoods = {
        group: Likelihood(model, rows, condition, passage, is_series=bool(series))
        for group, rows in groups.items()
    }
    steps = 2 + 2 * len(parameters)  # the maximum, the ends of the intervals, and the check
    fits, all_doubts = {}, []
    with Monitor(len(groups) * steps, progress, timeout, unit="steps") as monitor:
        for group, likelihood in likelihoods.items():
            fits[group], doubts = _fit_group(Estimation(likelihood, parameters), notes, monitor)
            all_doubts += [f"In the group {group!r}: {text}" if labels else text for text in doubts]
            monitor.finish(0, steps)
    for text in all_doubts:
        warnings.warn(text, SbmlevoWarning, stacklevel=2)
    return Fits(fits, labels) if labels else fits[()]


def _fit_group(estimation: Estimation, notes: list[str], monitor: Monitor) -> tuple[Fit, list[str]]:
    """Fit the rows of one group, and check the fit. Also returns the texts of its warnings."""
    with estimation.working(monitor) as solver:
        estimation.search()
        likelihood, estimates = estimation.likelihood, estimation.estimates
        assumptions, out_of_range = likelihood.remarks(estimates, solver)
        doubts = estimation.doubts + out_of_range
        try:
            p_value = goodness_of_fit.p_value(likelihood, estimates, solver, monitor)
        except TimeLimitError:
            raise
        except RunError as error:
            p_value = math.nan
            doubts.append(f"The fit could not be checked by simulation. {error}")
    if p_value <= goodness_of_fit.SIGNIFICANCE:
        doubts.append(
            "The fitted model could hardly have made these data: almost no data set that is "
            f"simulated from it fits it as badly (p = {p_value:.1g}). Do not trust the estimates "
            "or their intervals. A plot of the fit shows where the two differ."
        )
    return Fit(estimation, p_value, [*assumptions, *notes, *doubts]), doubts
