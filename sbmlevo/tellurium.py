"""A stand-in for Tellurium's `r.gillespie`. Importing this module changes nothing."""

import dataclasses
import sys
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbmlevo import checks
from sbmlevo.atomic_files import check_target
from sbmlevo.errors import OptionError, SbmlevoWarning
from sbmlevo.formats.delimited import save_table
from sbmlevo.formats.files import Folder, TextFile
from sbmlevo.formats.roadrunner_objects import current_sbml
from sbmlevo.formats.sources import load_file
from sbmlevo.methods.setup import DEFAULT_RTOL
from sbmlevo.model.model import network_of
from sbmlevo.results.record import describe
from sbmlevo.simulation.plan import Tolerance, make_plan, output_times
from sbmlevo.simulation.pool import Pool, choose_seed
from sbmlevo.simulation.simulate import execute

__all__ = ["gillespie", "install"]

_CLOCK_SEEDS = 10**15  # without a seed, RoadRunner takes the microseconds since 1970


def gillespie(
    r: Any,
    start: float | None = None,
    end: float | None = None,
    points: int | Sequence[str] | None = None,
    selections: Sequence[str] | None = None,
    output_file: str | None = None,
    steps: int | None = None,
    times: Sequence[float] | None = None,
    *,
    seed: int | None = None,
    method: str = "auto",
    tolerance: Tolerance = None,
    timeout: float | None = None,
    combinatorial: bool = False,
    continuous: Sequence[str] | str | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
) -> Any:
    """One stochastic run of a RoadRunner object, called like `r.gillespie(...)`.

    The run begins in the current state of `r`, which is taken to hold at `start`, and leaves
    `r` at its final state and time. Without `points`, `steps` or `times` there is a row for
    each firing. `method`, `tolerance`, `rtol`, `atol` and `timeout` are those of `simulate`, and
    `combinatorial` and `continuous` those of `load`. `seed`, `r.setSeed` and `r.integrator.seed`
    each start a sequence of runs that repeats, and in which every call differs from the last.

    Returns:
        A `NamedArray` with the columns of `selections`, or else of `r.timeCourseSelections`.
    """
    if not hasattr(r, "getCurrentSBML"):
        raise OptionError(f"gillespie needs a RoadRunner object first, not {type(r).__name__}.")
    if isinstance(points, list | tuple):
        points, selections = None, points
    began, grid, end = _times(start, end, points, steps, times)
    columns = list(r.timeCourseSelections if selections is None else selections)
    if not columns:
        raise OptionError("selections must name at least one column, such as 'time'.")
    target = output_file and check_target(output_file, [".csv", ".tsv"])
    file = TextFile(current_sbml(r, began > 0), Folder(Path.cwd()), "")
    model, generator = load_file(file, 1, combinatorial, r.model, continuous), _generator(r)
    seed = choose_seed(generator.getValue("seed") % 2**64 if seed is None else seed)
    network = network_of(model)
    variables = list(network.start)
    is_time = [name.lower() == "time" and name not in network.ids() for name in columns]
    select = [name for name, skip in zip(columns, is_time, strict=True) if not skip] + variables
    plan = make_plan(
        model,
        end,
        times=grid,
        method=method,
        tolerance=tolerance,
        rtol=rtol,
        atol=atol,
        select=select,
    )
    result = execute(
        dataclasses.replace(plan, start=began), 1, seed, "runs", Pool(1), None, timeout
    )

    for name in sorted(variables, key=lambda name: name in model.species):  # sizes come first
        r.model.setValue(name, float(result[name][0, -1]))
    r.model.setTime(end)
    generator.setValue("seed", _successor(seed))
    if selections is not None:
        r.timeCourseSelections = columns
    if not result.exact:
        warnings.warn(f"This is {describe(result)}.", SbmlevoWarning, stacklevel=2)
    data = [
        result.time if skip else result[name][0]
        for name, skip in zip(columns, is_time, strict=True)
    ]
    if target:
        save_table(target, [dict(zip(columns, data, strict=True))])
    array = np.column_stack(data).view(sys.modules["roadrunner"].NamedArray)
    array.colnames = columns
    _remember(r, array)
    return array


def _remember(r: Any, array: Any) -> None:
    """Have `r.plot()` draw this run, until `r` simulates another. RoadRunner has no setter."""
    own = vars(r)
    reference = weakref.ref(r)

    def simulate(*arguments: Any, **keywords: Any) -> Any:
        for name in ("simulate", "getSimulationData"):
            own.pop(name, None)
        return reference().simulate(*arguments, **keywords)  # type: ignore[union-attr]

    own.update(simulate=simulate, getSimulationData=lambda: array)


def _times(start: Any, end: Any, points: Any, steps: Any, times: Any) -> tuple[float, Any, float]:
    """The start, the output times and the end, from RoadRunner's ways to give them."""
    if sum(value is not None for value in (points, steps, times)) > 1:
        raise OptionError("Give only one of points, steps and times.")
    if times is not None:
        grid, last = output_times(None, 101, times)
        return float(np.min(times)), grid, last
    began = checks.real("start", 0 if start is None else start, least=0)
    last = checks.real("end", 5 if end is None else end, above=began)
    if points is None and steps is None:
        return began, "events", last
    count = points if steps is None else checks.whole("steps", steps, least=1) + 1
    return began, *output_times(last, count, None, began)


def _generator(r: Any) -> Any:
    """The object's own stochastic integrator, whose seed says where its sequence of runs stands."""
    is_new = "gillespie" not in r.getExistingIntegratorNames()
    integrator = r.getIntegratorByName("gillespie")
    # A new one takes the last seed that was set on any object, not that of this one.
    if is_new and 0 <= r.getSeed() < _CLOCK_SEEDS:
        integrator.setValue("seed", r.getSeed())
    return integrator


def _successor(seed: int) -> int:
    """The seed of the next call. Kept in the integrator, it gives way to any that is set there."""
    return int(np.random.SeedSequence(seed, spawn_key=[0]).generate_state(1, np.uint64)[0]) >> 1


def install(name: str = "gillespie") -> None:
    """Make `gillespie` a method of all RoadRunner objects; by default it replaces Tellurium's."""
    try:
        import roadrunner
    except ImportError:
        raise OptionError(
            "RoadRunner is not installed: install sbmlevo's extra 'tellurium'."
        ) from None
    # Tellurium replaces the class by a subclass, and objects of both may exist.
    base = [kind for kind in roadrunner.RoadRunner.__mro__ if hasattr(kind, "getCurrentSBML")][-1]
    for kind in (base, *base.__subclasses__()):
        setattr(kind, name, gillespie)
