"""Plans. A plan is a model with checked options and a method. With a seed, it fixes every run.

`make_plan` is the first step of every call of `simulate`, of `sweep` and of the front ends.
"""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlevo import checks
from sbmlevo.errors import OptionError, SbmlevoWarning
from sbmlevo.formats.sources import Source, load
from sbmlevo.methods.contract import MethodOptions
from sbmlevo.methods.registry import METHODS, ODE, TAU_LEAP, Method
from sbmlevo.model.descent import parents_in
from sbmlevo.model.dilution import Dilution, as_dilution, as_saved, require_dilutable
from sbmlevo.model.model import Model, cached_by_model, network_of
from sbmlevo.model.network import Network
from sbmlevo.routing.context import RoutingContext, stop_condition
from sbmlevo.routing.rate_analysis import rate_analysis_of
from sbmlevo.routing.router import route
from sbmlevo.simulation.options import (
    Options,
    checked_tolerance,
    method_options,
    output_times,
    selected_ids,
)
from sbmlevo.simulation.pending_events import PendingEvent, shift_pending
from sbmlevo.simulation.time_shift import shifted

TRANSFERS = "@transfers"  # as the last of a plan's names, it records the number of transfers


@dataclass(frozen=True, eq=False)
class Plan:
    """All that fixes the outcome of run i, given a seed."""

    model: Model
    method: Method
    options: MethodOptions
    times: NDArray[np.float64] | None  # the output times; None to record every firing
    t_end: float
    names: tuple[str, ...]  # the ids to record
    until: str | None
    is_chosen: bool  # whether the router chose the method
    dilution: Dilution | None
    start: float = 0.0  # the time at which the model's initial state holds
    # Only for a run that continues another: the delayed events that are pending at its start.
    pending: tuple[PendingEvent, ...] | None = None
    origin: float = 0.0  # the user's time at this plan's time 0
    sample: int = 0  # the number of individuals whose tree is drawn at the end of each run

    def from_zero(self) -> "Plan":
        """Return the plan shifted in time so that it does not start before 0, as kernels need."""
        if (origin := self.start) >= 0:
            return self
        if self.dilution:
            raise OptionError("A run with a dilution cannot start before time 0.")
        return replace(
            self,
            model=shifted(self.model, origin),
            times=None if self.times is None else self.times - origin,
            t_end=self.t_end - origin,
            until=_until_from(origin, self.until, self.model),
            start=0.0,
            pending=self.pending and shift_pending(self.pending, -origin),
            origin=origin,
        )

    @property
    def exact(self) -> bool:
        """Whether the runs follow the master equation without error."""
        return self.method.is_exact_at(self.options.tolerance)

    def program_key(self) -> tuple[Hashable, ...]:
        """The options that are compiled into a program. It serves only plans that share them."""
        every_firing = self.times is None
        output = self.names, every_firing, bool(self.sample)
        return self.method.name, self.options, self.until, self.dilution, *output

    def routing_context(self) -> RoutingContext:
        """The plan as the router sees it."""
        call = self.model, self.t_end, self.options, self.until, self.dilution
        return RoutingContext(*call, self.times is None, self.start, bool(self.sample))

    def distinct_runs(self, runs: int) -> int:
        """How many runs to make if so many are asked for: one, if they would all be the same."""
        if runs == 1 or not self.method.is_deterministic:
            return runs
        network = network_of(self.model)
        # SBML breaks a tie between the priorities of simultaneous events at random.
        may_tie = sum(event.priority is not None for event in network.events) > 1
        if network.draws or may_tie:
            return runs
        message = (
            f"Method '{self.method.name}' is deterministic, so it makes one run, not {runs:,}."
        )
        warnings.warn(message, SbmlevoWarning, stacklevel=4)
        return 1

    def saved_options(self, seed: int) -> dict[str, Any]:
        """The options of `simulate` that a result keeps, as JSON holds them."""
        method, options = self.method, self.options
        saved: dict[str, Any] = {"method": method.name, "seed": seed, "t_end": self.t_end}
        if method.is_deterministic or network_of(self.model).fluxes:
            saved["rtol"] = options.rtol
            if options.atol:
                saved["atol"] = options.atol
        if method.default_tolerance is not None:
            saved["tolerance"] = dict(options.by_species) or options.tolerance
            saved |= {name: getattr(options, name) for name in method.options}
            if not options.step:
                saved.pop("step", None)
        if self.times is None:
            saved["times"] = "events"
        if self.dilution:
            saved["dilution"] = as_saved(self.dilution)
        if self.until is not None:
            saved["until"] = self.until
        if self.sample:
            saved["sample"] = self.sample
        if self.start:
            saved["start"] = self.start
        return saved


def _until_from(origin: float, until: str | None, model: Model) -> str | None:
    """Rewrite a stop condition for a model that `time_shift` has shifted by `origin`."""
    if not (origin and isinstance(until, str)) or "time" in network_of(model).ids():
        return until
    return re.sub(r"(?<![\w.])time\b", f"(time - {-origin!r})", until)


def model_for(source: Source, method: object, **reading: Any) -> Model:
    """Load a source with the options of `load`. For `ode`, every species becomes continuous."""
    if not (isinstance(method, str) and method == ODE.name):
        return load(source, **reading)
    if isinstance(source, Model):
        # Apply the options first. The continuous version is then kept with the model, so that
        # repeated calls share it and its program.
        model = source = load(source, **reading)
        if network_of(model).definition.continuous != "all":
            return cached_by_model(model, "continuous", lambda: load(model, continuous="all"))
    # Anything else is read as continuous from the start, since its amounts need not be counts.
    asked = reading.pop("continuous", None)
    model = load(source, continuous="all", **reading)
    return load(model, continuous=asked)  # changes nothing, but raises if `asked` is invalid


def dilutable(network: Network, is_deterministic: bool) -> list[str]:
    """The species that a dilution thins, unless it names some of them."""
    if not is_deterministic:
        return list(network.counted)
    return [name for name in network.flows if name not in network.definition.rate_rules]


def make_plan(
    model: Model,
    options: Options,
    start: float = 0.0,
    pending: tuple[PendingEvent, ...] | None = None,
) -> Plan:
    """Check the options, and choose the method. The runs begin at the time `start`."""
    start, until = checks.real("start", start), options.until
    times, t_end = output_times(options.t_end, options.points, options.times, start, until)
    name = checks.choice("method", options.method, ["auto", *METHODS])
    if name == ODE.name:
        model = model_for(model, name)
    names = selected_ids(model, options.select)
    network, dilution = network_of(model), as_dilution(options.dilution)
    require_dilutable(dilution, network, dilutable(network, name == ODE.name))
    sample = _checked_sample(options.sample, name, network)
    if name == "auto":
        # The router sees a run that starts before time 0 shifted, as `Plan.from_zero` shifts it.
        origin = min(start, 0.0)
        context = RoutingContext(
            model=shifted(model, origin),
            t_end=t_end - origin,
            options=checked_tolerance(model, options.tolerance),
            until=_until_from(origin, until, model),
            dilution=dilution,
            every_firing=times is None,
            start=start - origin,
            has_sample=bool(sample),
        )
        method, _ = route(context)
    else:
        method = METHODS[name]
        # Routing would have checked these two. They are called here only for their errors, so that
        # an unreadable `until`, or a model that does not suit BNB, is refused before any run.
        stop_condition(model, until)
        if method.per_capita:
            rate_analysis_of(model).pieces_for(method)
    if times is None and method.is_deterministic:
        raise OptionError(f"Method '{name}' has no firings to record. Give `points` or `times`.")
    if times is None and method.leaps:
        raise OptionError(
            f"Method '{name}' leaps over firings, so it cannot record each. Use 'direct'."
        )
    checked = method_options(model, method, options)
    return Plan(
        model,
        method,
        checked,
        times,
        t_end,
        names,
        until,
        name == "auto",
        dilution,
        start,
        pending,
        sample=sample,
    )


def _checked_sample(sample: object, method: str, network: Network) -> int:
    """The option `sample`, or 0 without it. The method and the model must keep to descent."""
    if sample is None:
        return 0
    size = checks.whole("sample", sample, least=1)
    if method in (ODE.name, TAU_LEAP.name):
        raise OptionError(
            f"Method '{method}' keeps no track of descent, so it cannot give a `sample`. Use "
            "method 'auto', with a `tolerance` if an approximation will do."
        )
    parents_in(network)
    return size
