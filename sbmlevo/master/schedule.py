"""The schedule of a model: all that happens at times which do not depend on any count.

That is timed events, timed dilutions, and the course of variables such as a drug's concentration.
It is the same in every run, so it is worked out once. The events are executed by the simulator
itself, on a copy of the model without its reactions.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.engine.dilution import new_protocol
from sbmlevo.errors import ModelError, listing
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.count_events import CountChange, count_change_of, dilution_of
from sbmlevo.master.counts import Sampling
from sbmlevo.master.kinks import RTOL, Course, Values, held
from sbmlevo.model.definition import Definition, Event
from sbmlevo.model.evaluation import evaluate_arrays
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model
from sbmlevo.model.network import Network
from sbmlevo.model.timing import switches
from sbmlevo.native.structs import Floats
from sbmlevo.simulation.simulate import simulate

_MAX_PERIODS = 100_000
_SLIVER = 1e-14  # a period that is this short, relative to its time, only steps over a jump


class Period(NamedTuple):
    """A stretch of time in which some formulas are smooth. `changes` are made at its end."""

    start: float
    end: float
    values: Values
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
    course = Course(network, formulas)
    periods: list[Period] = []
    for instant, later in zip(instants, [*(i.time for i in instants[1:]), end], strict=True):
        # A state that was observed at the start already shows what was done at that time.
        if instant.changes and (instant.time > start or sampling.start is None):
            at_instant = held(instant.variables)
            periods.append(Period(instant.time, instant.time, at_instant, True, instant.changes))
        for first, last, values in course.stretches(instant.time, later, instant.variables):
            monitor.tick()
            if last > start and last - first > _SLIVER * last:
                periods.append(Period(max(first, start), last, values, is_stepwise))
            if len(periods) > _MAX_PERIODS:
                raise _too_many_periods(end)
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
        name=network.definition.name,
        species={},
        compartments={},
        stoichiometries={},
        initial_assignments={},
        rules={},
        reactions={},
        constraints={},
        time_unit="",
        document=b"",
        parameters=parameters,
        events=tuple(events),
        rate_rules=network.flows,
    )
    run = simulate(
        Model(definition, 1.0, {}),
        math.nextafter(end, math.inf),
        times="events",
        method="direct",
        select=list(parameters),
        seed=0,
        rtol=RTOL,
        progress=False,
        timeout=monitor.seconds_left,
    )
    columns = {name: run[name][0].tolist() for name in parameters}
    instants, counted = {}, dict.fromkeys(changes, 0.0)
    times = run.time.tolist()
    for row, (time, following) in enumerate(zip(times, [*times[1:], math.inf], strict=True)):
        if time <= end and following > time:  # the last row of an instant
            fired = [x for x in changes for _ in range(int(columns[x][row] - counted[x]))]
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
