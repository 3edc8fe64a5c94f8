"""`sweep`, which simulates a model at every point of a grid of parameter values."""

import itertools
import json
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray

from sbmlevo import checks
from sbmlevo.errors import OptionError, SbmlevoError
from sbmlevo.execution.monitor import Monitor
from sbmlevo.execution.scheduler import Scheduler, choose_seed
from sbmlevo.formats.sources import LOAD_OPTIONS, Source
from sbmlevo.model.model import Model, network_of
from sbmlevo.resources import require_memory
from sbmlevo.results.data import RESERVED, id_list
from sbmlevo.results.provenance import model_facts
from sbmlevo.results.result import Result
from sbmlevo.results.saving import warn_of_stop_times
from sbmlevo.results.sweep_accessor import KEPT  # the import also gives a sweep its accessor
from sbmlevo.simulation.advice import add_advice_to_timeout
from sbmlevo.simulation.ensemble import Ensemble, results_of
from sbmlevo.simulation.options import Options
from sbmlevo.simulation.plan import make_plan, model_for


def sweep(
    model: Source,
    grid: Mapping[str, Iterable[float]],
    t_end: float | None = None,
    *,
    runs: int = 1,
    seed: int | None = None,
    keep: Literal["runs", "summary"] = "runs",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    timeout: float | None = None,
    **simulate_options: Any,
) -> xarray.Dataset:
    """Simulate every combination of the values of some parameters or initial counts.

    Every point of the grid uses the same seed. So it has the numbers that `simulate` gives there,
    and neighbouring points share their random numbers.

    The dataset `data` that is returned answers the questions of a `Result` point by point, also
    after `sel` or `read_result`. `data.sbmlevo` has `quantile`, `distribution` (of one id),
    `probability`, `where` and `stopped`. A probability has the coordinates `lower`, `upper` and
    `runs`. `where` gives a dataset with NaN for the runs that fail the condition, and marks the
    others in `run_kept`; a point that keeps no run answers NaN.

    Args:
        model: A `Model`, or anything that `load` takes.
        grid: A mapping from ids, as `Model.with_values` takes them, to lists of different values.
        t_end: The end of each run.
        runs: The number of runs at each point.
        seed, keep, workers, executor, progress: As in `simulate`.
        timeout: The seconds after which the whole sweep ends with an error.
        **simulate_options: Any other options of `simulate`, except `times="events"` and `sample`.

    Returns:
        An `xarray.Dataset` like that of `Result.to_xarray`, with one more dimension in front for
        each key of `grid`. The dimension of an id that is also recorded, such as a species X, is
        `initial_X`. The coordinate `method` has the method at each point.

    Raises:
        ModelError: If the model cannot be loaded.
        OptionError: If the grid or an option is wrong.
        RunError: If the sweep would be too large for memory; or if a run fails or the `timeout`
            passes, in which case the message names the point.

    Examples:
        >>> import sbmlevo
        >>> model = sbmlevo.load("X => 2 X; b*X; X => ; X; X = 1; b = 2")
        >>> data = sbmlevo.sweep(model, {"b": [2, 5]}, 5, runs=5000, points=2, seed=1)
        >>> data["X"].dims
        ('b', 'run', 'time')
        >>> data.sbmlevo.probability("X == 0").values.round(1)  # extinction has the chance 1/b
        array([0.5, 0.2])
    """
    reading = {key: simulate_options.pop(key) for key in LOAD_OPTIONS if key in simulate_options}
    model = model_for(model, simulate_options.get("method"), **reading)
    axes = _axes(grid)
    if len({network_of(model).id_in(key) for key in axes}) < len(axes):
        raise OptionError("A sweep can vary a species' count or its concentration, not both.")
    if simulate_options.get("sample") is not None:
        raise OptionError(
            "A sweep has no room for trees, so it takes no `sample`. Loop over `simulate`."
        )
    if unknown := simulate_options.keys() - set(Options._fields):
        raise OptionError(f"sweep has no option '{min(unknown)}'.")
    runs, seed = checks.whole("runs", runs, least=1), choose_seed(seed)
    summarise = checks.choice("keep", keep, ["runs", "summary"]) == "summary"
    shape = tuple(map(len, axes.values()))
    if isinstance(select := simulate_options.get("select"), Iterable):
        simulate_options["select"] = id_list(select)
    options = Options(t_end, **simulate_options)
    first = make_plan(model, options)
    runs = first.distinct_runs(runs)
    if first.times is None:
        raise OptionError("A sweep needs the same output times at all points, not 'events'.")
    require_memory(
        math.prod(shape)
        * (1e5 + 16.0 * (2 if summarise else runs) * len(first.times) * len(first.names)),
        f"A sweep of {math.prod(shape):,} points",
        "Use keep='summary', select fewer ids, or use a coarser grid.",
    )
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    scheduler = Scheduler(workers, executor)
    monitor = Monitor(runs * len(points), progress, timeout)
    with warnings.catch_warnings(record=True) as caught:  # to warn once, not at every point
        plans = [make_plan(model.with_values(point), options) for point in points]
    if caught:
        warnings.warn(caught[0].message, stacklevel=2)
    ensembles = [Ensemble(plan, runs, seed, summarise, scheduler) for plan in plans]
    results: list[Result] = []
    try:
        with monitor:
            for result in results_of(ensembles, scheduler, monitor):
                results.append(result)
    except SbmlevoError as error:
        failed = min(len(results), len(points) - 1)
        add_advice_to_timeout(error, plans[failed], scheduler, runs * len(points))
        values = ", ".join(f"{name} = {value:g}" for name, value in points[failed].items())
        error.args = (f"At {values}: {error}",)
        raise
    return _as_dataset(results, axes, model)


def _as_dataset(
    results: list[Result], axes: dict[str, list[float]], model: Model
) -> xarray.Dataset:
    """Stack the results of all points, with a dimension for each axis of the grid."""
    shape = tuple(map(len, axes.values()))
    parts = [result.to_xarray() for result in results]
    taken = {*map(str, parts[0].variables), *RESERVED, "method"}
    dims = [f"initial_{name}" if name in taken else name for name in axes]

    def stacked(name: Any) -> tuple[tuple[Any, ...], Any, Any]:
        values = np.stack([part[name].values for part in parts])
        like = parts[0][name]
        return (*dims, *like.dims), values.reshape(*shape, *like.shape), like.attrs

    coords: dict[Any, Any] = {dim: parts[0][dim].variable for dim in parts[0].dims}
    coords |= dict(zip(dims, axes.values(), strict=True))
    coords |= {name: stacked(name) for name in parts[0].coords if name not in parts[0].dims}
    methods = np.reshape([result.method for result in results], shape)
    coords["method_" if "method" in list(results[0]) else "method"] = dims, methods
    facts = {key: value for key, value in parts[0].attrs.items() if key != "method"}
    facts["exact"] = int(all(result.exact for result in results))
    facts["provenance"] = json.dumps({"options": {"grid": axes}} | model_facts(model))
    return xarray.Dataset({name: stacked(name) for name in parts[0].data_vars}, coords, facts)


def sweep_table(data: xarray.Dataset) -> dict[str, Any]:
    """Flatten a sweep into the columns of a table, without any runs that `where` left out."""
    if "statistic" in data.dims and "stop_time" in data.coords:
        warn_of_stop_times()
        data = data.drop_vars(["stop_time", "run"])
    order = next((variable.dims for variable in data.data_vars.values()), None)
    frame = data.to_dataframe(order).reset_index()
    if KEPT in data.coords:
        frame = frame[frame[KEPT]].drop(columns=KEPT)
    return {str(name): frame[name].to_numpy() for name in frame}


def _axes(grid: Any) -> dict[str, list[float]]:
    """Check the option `grid`, and return the values of each id as a list."""
    if not isinstance(grid, Mapping) or not grid:
        raise OptionError(f"A sweep needs a mapping from ids to lists of values, not {grid!r:.80}.")
    axes = {}
    for name, values in grid.items():
        listed = list(values) if isinstance(values, Iterable) else [values]
        axes[name] = [checks.real(f"A value of '{name}'", value) for value in listed]
        if not listed or len(set(axes[name])) < len(listed):
            raise OptionError(f"The values of '{name}' must be one or more different numbers.")
    return axes
