"""The options that say what to simulate, and the checks of each."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlevo import checks
from sbmlevo.errors import OptionError, listing, unknown_id
from sbmlevo.methods.contract import DEFAULT_RTOL, MethodOptions
from sbmlevo.methods.registry import METHODS, Method, method_for
from sbmlevo.model.dilution import Dilution
from sbmlevo.model.model import Model, network_of
from sbmlevo.resources import require_memory
from sbmlevo.results.data import id_list
from sbmlevo.results.times import even_times

DEFAULT_POINTS = 101

Tolerance = float | Mapping[str, float] | None


class Options(NamedTuple):
    """The options as a user gives them, not yet checked. `simulate` describes each."""

    t_end: float | None = None
    points: int = DEFAULT_POINTS
    times: Any = None
    method: str = "auto"
    tolerance: Tolerance = None
    step: float | None = None
    critical: int | None = None
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    select: Iterable[str] | str | None = None
    until: str | None = None
    dilution: Dilution | None = None
    sample: int | None = None


def output_times(
    t_end: object, points: object, times: Any, start: float = 0.0, until: str | None = None
) -> tuple[NDArray[np.float64] | None, float]:
    """The output times, or None for every firing, and the end of the run."""
    if times is not None and points != DEFAULT_POINTS:
        raise OptionError("Give either `points` or `times`, not both.")
    if times is None or (isinstance(times, str) and times == "events"):
        if t_end is None:
            raise OptionError("Say how long to simulate: give t_end, or a list of `times`.")
        end = checks.real("t_end", t_end, above=start, most=1e300)
        if times is not None:
            return None, end
        count = checks.whole("points", points, least=2)
        require_memory(16.0 * count, f"{count:,} output times", "Ask for fewer points.")
        return even_times(start, end, count - 1), end
    grid = None
    with contextlib.suppress(TypeError, ValueError):
        grid = None if isinstance(times, str) else np.array(list(times), dtype=float)
    if grid is None:
        raise OptionError(f"times must be a list of numbers or 'events', not {times!r:.80}.")
    if (
        grid.ndim != 1
        or not grid.size
        or not (grid[0] >= start and grid[-1] < math.inf and (np.diff(grid) > 0).all())
    ):
        raise OptionError(
            f"times must be a list of increasing, finite numbers, from {start:g} or later."
        )
    if t_end is not None and checks.real("t_end", t_end, least=start) < grid[-1]:
        raise OptionError(
            f"`times` goes on to {grid[-1]:g}, beyond t_end = {t_end}. Leave t_end out."
        )
    if until is not None and t_end is not None and checks.real("t_end", t_end) > grid[-1]:
        raise OptionError(
            f"Runs end at the last of `times`, {grid[-1]:g}, so `until` would not be watched up "
            f"to t_end = {t_end}. Add that to `times`."
        )
    return grid, float(grid[-1])


def selected_ids(model: Model, select: Any) -> tuple[str, ...]:
    """The option `select`, checked: the ids to record."""
    if select is None:
        return tuple(network_of(model).definition.species)
    if not isinstance(select, Iterable):
        raise OptionError(f"select must be a list of ids, not {select!r}.")
    network, names = network_of(model), id_list(select)
    if "time" in names and "time" not in network.ids():  # it is always recorded
        names.remove("time")
    for name in names:
        if not (isinstance(name, str) and name in network.counted):
            network.observable(name)
    return tuple(dict.fromkeys(names))


def checked_tolerance(model: Model, tolerance: Tolerance) -> MethodOptions:
    """The option `tolerance`, checked. Of tolerances by species, the largest stands for all."""
    if tolerance is None:
        return MethodOptions()
    if not isinstance(tolerance, Mapping):
        return MethodOptions(checks.real("tolerance", tolerance, least=0, below=1))
    if unknown := tolerance.keys() - set(model.species):
        raise unknown_id(unknown.pop(), model.species)
    pairs = [
        (name, checks.real(f"The tolerance of '{name}'", value, least=0, below=1))
        for name, value in tolerance.items()
    ]
    return MethodOptions(max((value for _, value in pairs), default=0.0), tuple(pairs))


def method_options(model: Model, method: Method, options: Options) -> MethodOptions:
    """The options that tune a method, checked against what that method takes."""
    for name, value in (("step", options.step), ("critical", options.critical)):
        if value is not None and name not in method.options:
            takers = [other.name for other in METHODS.values() if name in other.options]
            raise OptionError(f"{name} is an option of {listing(takers)}, not of '{method.name}'.")
    if method.is_deterministic and options.tolerance is not None:
        raise OptionError(f"Method '{method.name}' takes `rtol` and `atol`, not `tolerance`.")
    given = method.default_tolerance if options.tolerance is None else options.tolerance
    tolerance, by_species, step, critical, _, atol = checked_tolerance(model, given)
    if method.exact:  # it meets any tolerance
        tolerance, by_species = 0.0, ()
    if by_species and method is not (taker := method_for("tolerances by species")):
        raise OptionError(f"Only method '{taker.name}' takes a tolerance for each species.")
    if method.leaps and not tolerance:
        raise OptionError(
            f"Method '{method.name}' needs a `tolerance` above 0. Method 'auto' is exact."
        )
    if options.step is not None:
        step = checks.real("step", options.step, above=0)
    if options.critical is not None:
        critical = checks.whole("critical", options.critical)
    rtol = checks.real("rtol", options.rtol, least=1e-13, below=1)
    if options.atol is not None:
        atol = checks.real("atol", options.atol, above=0)
    return MethodOptions(tolerance, by_species, step, critical, rtol, atol)
