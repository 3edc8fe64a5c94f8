"""The schedule of a model: all that happens at times which do not depend on any count.

That is timed events, timed dilutions, and the course of variables such as a drug's concentration.
It is the same in every run, so it is worked out once. The events are executed by the simulator
itself, on a copy of the model without its reactions.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.engine.dilution import new_protocol
from sbmlevo.engine.quadrature import Panels, panels_of_all, resolved_end
from sbmlevo.errors import ModelError, listing
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.count_events import CountChange, count_change_of, dilution_of
from sbmlevo.master.counts import Sampling
from sbmlevo.model.definition import Definition, Event
from sbmlevo.model.evaluation import evaluate, evaluate_arrays
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model
from sbmlevo.model.network import Network
from sbmlevo.model.timing import switches
from sbmlevo.native.formulas import compile_formulas
from sbmlevo.native.jit import kernel_entry
from sbmlevo.native.structs import Floats, Struct
from sbmlevo.simulation.simulate import simulate

_MAX_PERIODS = 100_000
_SLIVER = 1e-14  # a period that is this short, relative to its time, only steps over a jump
_RTOL = 1e-12  # of the variables that flow
_STEPS_IN_A_PERIOD = 4  # of the solver for those variables, so that no pulse in them is missed


class Period(NamedTuple):
    """A stretch of time in which some formulas are smooth. `changes` are made at its end."""

    start: float
    end: float
    values: Callable[[Any], Mapping[str, Any]]  # the time and the variables, at given times
    is_constant: bool  # whether the formulas keep their values
    changes: tuple[CountChange, ...] = ()

    def evaluate(self, formulas: Sequence[Formula], times: Floats) -> Floats:
        """The values of some formulas, as times by formulas."""
        values, table = self.values(times), np.empty((len(times), len(formulas)))
        for column, formula in enumerate(formulas):
            table[:, column] = evaluate_arrays(formula, values)
        return table


def why_unscheduled(network: Network) -> str:
    """Say what, apart from the counts, differs from run to run; empty if nothing does."""
    if random := dict(network.random_start):
        return f"it draws the initial value of {listing(random)}"
    shifted = [name for channel in network.channels for name in channel.shifts]
    driven = [name for name, flow in network.flows.items() if _reads_counts(flow, network)]
    if shifted or driven:
        return f"its counts change {listing(dict.fromkeys(shifted + driven))}, which is continuous"
    for event in network.events:
        timing = event.trigger, event.delay or 0.0, event.priority or 0.0
        if any(_is_random(formula, network) for formula in timing):
            return f"the time of event '{event.id}' depends on counts or on a random draw"
        for target, value in event.assignments:
            if target not in network.counted and _is_random(value, network):
                return f"event '{event.id}' sets '{target}' from counts or from a random draw"
        if isinstance(reason := count_change_of(event, network), str):
            return reason
    return ""


def _reads_counts(formula: Formula, network: Network) -> bool:
    return any(name in network.counted for name in symbols(formula))


def _is_random(formula: Formula, network: Network) -> bool:
    return any(name in network.counted or name in network.draws for name in symbols(formula))


def periods_of(
    network: Network, formulas: Sequence[Formula], sampling: Sampling, end: float, monitor: Monitor
) -> list[Period]:
    """Divide the time from the sampling's start up to `end` into periods.

    The `formulas` read no counts. The network must have passed `why_unscheduled`.
    """
    start = sampling.start_time
    instants = _instants(network, sampling, end, monitor)
    is_stepwise = all(
        switches(formula, ()) is not None and network.flows.keys().isdisjoint(symbols(formula))
        for formula in formulas
    )
    timed = [f for f in (*formulas, *network.flows.values()) if TIME in symbols(f)]
    finder = _KinkFinder(timed, [*instants[0].variables]) if timed else None
    periods: list[Period] = []
    for instant, later in zip(instants, [*(i.time for i in instants[1:]), end], strict=True):
        # A state that was observed at the start already shows what was done at that time.
        if instant.changes and (instant.time > start or sampling.start is None):
            at_instant = _held(instant.variables)
            periods.append(Period(instant.time, instant.time, at_instant, True, instant.changes))
        time, variables = instant.time, instant.variables
        while time < later:
            monitor.tick()
            stop = finder.next_kink(time, later, variables) if finder else later
            if stop - time > _SLIVER * stop:
                edges, values = [time, stop], _held(variables)
                if network.flows:
                    edges, values = _flowing(network.flows, variables, time, stop, monitor)
                    variables = {name: float(values(stop)[name]) for name in variables}
                periods += [
                    Period(max(first, start), last, values, is_stepwise)
                    for first, last in pairwise(edges)
                    if last > start
                ]
            if len(periods) > _MAX_PERIODS:
                raise _too_many_periods(end)
            time = stop
    return periods


def _too_many_periods(end: float) -> ModelError:
    return ModelError(
        f"Up to time {end:g}, the model has more than {_MAX_PERIODS:,} events, dilutions or "
        "changes of course in its rates, which is the limit for an exact distribution."
    )


class _Instant(NamedTuple):
    """The start, or a time of events or of a dilution, with the variables after it."""

    time: float
    variables: dict[str, float]
    changes: tuple[CountChange, ...]


def _instants(network: Network, sampling: Sampling, end: float, monitor: Monitor) -> list[_Instant]:
    """The start and all instants up to `end`. Where only a dilution is made, it has no events."""
    variables = {name: x for name, x in network.start.items() if name not in network.counted}
    passages = _passage_times(sampling, end)
    by_time = {0.0: _Instant(0.0, variables, ())}
    if network.events or (network.flows and passages):
        by_time |= _executed_events(network, variables, passages, end, monitor)
    if passages:
        assert sampling.dilution
        dilution, times = dilution_of(sampling.dilution, network), np.array(sorted(by_time))
        for time in passages:
            before = by_time[times[np.searchsorted(times, time, "right") - 1]]
            changes = before.changes if before.time == time else ()
            # The simulator makes a dilution before the events of the same instant.
            by_time[time] = _Instant(time, before.variables, (dilution, *changes))
    return [by_time[time] for time in sorted(by_time)]


def _passage_times(sampling: Sampling, end: float) -> list[float]:
    if (passage := sampling.dilution) is None:
        return []
    if passage.interval is None:
        return [time for time in passage.times or () if time <= end]
    if end / passage.interval > _MAX_PERIODS:
        raise _too_many_periods(end)
    protocol = new_protocol(passage)  # which rounds the times as the simulator does
    times = np.arange(1, end // passage.interval + 3) * protocol.numerator / protocol.denominator
    return times[times <= end].tolist()


def _executed_events(
    network: Network,
    variables: dict[str, float],
    passages: list[float],
    end: float,
    monitor: Monitor,
) -> dict[float, _Instant]:
    """Simulate the events and the flows alone, and return what they did, by time.

    An event does not change counts there. It raises a counter of its own instead.
    """
    events, changes = [], {}
    for number, event in enumerate(network.events):
        assignments: list[tuple[str, Formula]] = [
            (target, ("*", value, network.scales[target]))
            for target, value in event.assignments
            if target not in network.counted
        ]
        if isinstance(change := count_change_of(event, network), CountChange):
            counter = f"@firings{number}"
            changes[counter] = event.id, change
            assignments.append((counter, ("+", counter, 1.0)))
        events.append(dataclasses.replace(event, assignments=tuple(assignments)))
    # The variables that flow are also needed at each dilution, so an event marks those times.
    for number, time in enumerate(passages if network.flows else ()):
        events.append(_marker(f"@passage{number}", time))
    parameters: dict[str, Any] = variables | dict.fromkeys([*changes, "@marked"], 0.0)
    definition = Definition(
        *(network.definition.name, {}, {}, parameters, {}, {}, {}, {}, tuple(events), {}, "", b""),
        rate_rules=network.flows,
    )
    run = simulate(
        Model(definition, 1.0, {}),
        math.nextafter(end, math.inf),
        times="events",
        method="direct",
        select=list(parameters),
        seed=0,
        rtol=_RTOL,
        progress=False,
        timeout=monitor.seconds_left,
    )
    columns = {name: run[name][0].tolist() for name in parameters}
    instants, counted = {}, dict.fromkeys(changes, 0.0)
    times = run.time.tolist()
    for row, (time, following) in enumerate(zip(times, [*times[1:], math.inf], strict=True)):
        if time <= end and following > time:  # the last row of an instant
            fired = [name for name in changes if columns[name][row] > counted[name]]
            counted = {name: columns[name][row] for name in changes}
            _require_no_conflict([changes[name] for name in fired], time)
            values = {name: columns[name][row] for name in variables}
            instants[time] = _Instant(time, values, tuple(changes[name][1] for name in fired))
    return instants


def _marker(name: str, time: float) -> Event:
    """An event that does nothing but make the simulator record the variables at a time."""
    return Event(name, (">=", TIME, time), (("@marked", time),), None, None, False, True, True)


def _require_no_conflict(fired: list[tuple[str, CountChange]], time: float) -> None:
    """Refuse simultaneous events whose outcome may depend on their order."""
    if fired and np.sum([change.touched for _, change in fired], axis=0).max() > 1:
        raise ModelError(
            f"The events {listing(name for name, _ in fired)} change the same count at time "
            f"{time:g}. For an exact distribution, write them as one event."
        )


def _held(variables: Mapping[str, float]) -> Callable[[Any], Mapping[str, Any]]:
    return lambda times: {**variables, TIME: times}


def _flowing(
    flows: Mapping[str, Formula],
    variables: Mapping[str, float],
    start: float,
    end: float,
    monitor: Monitor,
) -> tuple[list[float], Callable[[Any], Mapping[str, Any]]]:
    """Integrate the variables that flow. Returns the edges of periods, and `Period.values`."""
    from scipy.integrate import solve_ivp

    def named(times: Any, amounts: Any) -> dict[str, Any]:
        return {**variables, **dict(zip(flows, amounts, strict=True)), TIME: times}

    def slopes(time: float, amounts: Floats) -> list[float]:
        monitor.tick()
        values = named(float(time), amounts.tolist())
        return [evaluate(flow, values) for flow in flows.values()]

    first = np.array([variables[name] for name in flows])
    # The absolute error allowed is far below both the amounts and what flows in a period.
    scale = max(np.abs(first).max(), np.abs(slopes(start, first)).max() * (end - start), 1e-12)
    solved = solve_ivp(
        slopes, (start, end), first, "DOP853", dense_output=True, rtol=_RTOL, atol=1e-18 * scale
    )
    if not solved.success:
        raise ModelError(f"The rate rules cannot be integrated past time {solved.t[-1]:g}.")
    edges = [*solved.t[:-1:_STEPS_IN_A_PERIOD].tolist(), end]
    return edges, lambda times: named(times, solved.sol(times))


class _Search(Struct):
    """The arguments of `_find_kink`. `end` is also its result."""

    panels: Panels
    start: float
    end: float


@kernel_entry
def _find_kink(search: _Search) -> int:
    """Move `end` back to a time up to which no pulse or kink hides in the formulas."""
    search.panels.width = search.end - search.start
    search.end = resolved_end(search.panels, search.start, search.end)
    return 0


class _KinkFinder:
    """Finds by interval arithmetic how far some formulas of the time are smooth."""

    def __init__(self, formulas: Sequence[Formula], variables: Sequence[str]) -> None:
        slots = {name: slot for slot, name in enumerate([TIME, *variables])}
        self._values = np.zeros(len(slots))
        self._search = _Search(
            panels=panels_of_all(compile_formulas(formulas, slots), self._values)
        )

    def next_kink(self, start: float, end: float, variables: Mapping[str, float]) -> float:
        """The end of the smooth stretch that begins at `start`; `end` at the latest."""
        self._values[1:] = list(variables.values())
        self._search.start, self._search.end = start, end
        _find_kink(self._search)
        return float(self._search.end)
