"""The distribution in a steady state, or where a condition first holds, by finite state projection.

Both are found by elimination, on the same projections as fixation probabilities are.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.counts import Probabilities, Sampling
from sbmlevo.master.drift import DriftCondition
from sbmlevo.master.elimination import Elimination
from sbmlevo.master.generator import Generator
from sbmlevo.master.projection import Projection
from sbmlevo.master.states import RateTable
from sbmlevo.master.truncation import MAX_STATES, is_settled, sizes, too_large, with_error
from sbmlevo.master.weights import Observation, probabilities_in, weights_of
from sbmlevo.model.model import Model
from sbmlevo.model.text import to_text


def _projection(table: RateTable, sampling: Sampling, size: int, monitor: Monitor) -> Projection:
    projection = Projection(table, sampling.first_state(table.network), size, monitor.tick)
    if not projection.is_solvable():
        raise too_large(f"more than {size // 2:,} states, which are too entangled to solve")
    return projection


def stationary_probabilities(
    model: Model, sampling: Sampling, observations: Sequence[Observation], monitor: Monitor
) -> Probabilities:
    """The probability of each observation in the steady state.

    The error is the change since the last projection, plus the share of the time that is spent
    beyond this one, which the drift condition bounds.
    """
    table = RateTable(model)
    network, previous = table.network, np.full(len(observations), math.inf)
    drift = DriftCondition(table, sampling.first_state(network), 0)
    for size in sizes(table, sampling):
        projection = _projection(table, sampling, size, monitor)
        if (solved := projection.stationary()) is None:
            continue
        recurrent, logs, exit_rate = solved
        states = projection.states[recurrent[:-1]]
        found = probabilities_in(observations, states, np.exp(logs), network, sampling.fraction)
        if not len(projection.boundary):
            return with_error(found, 0.0)
        boundary = projection.states[projection.boundary]
        error, previous = np.abs(found - previous), found
        if size > MAX_STATES // 64 and drift.escapes_to_infinity(boundary):
            raise ModelError(
                "The model has no steady state: its counts grow for ever. Give a `time`."
            )
        if is_settled(found, error):
            omitted = projection.omitted_states(recurrent, size)
            duration = drift.excursion_time(boundary, omitted, projection.can_fire)
            if duration < math.inf and is_settled(found, error := error + exit_rate * duration):
                return with_error(found, error)
    raise AssertionError("`sizes` ends with an error")


def stopping_probabilities(
    model: Model, sampling: Sampling, observations: Sequence[Observation], monitor: Monitor
) -> Probabilities:
    """The probability of each observation when `until` first holds, given that it ever does."""
    assert sampling.until is not None
    table = RateTable(model, sampling.until)
    network = table.network
    for size in sizes(table, sampling):
        projection = _projection(table, sampling, size, monitor)
        generator, states = projection.generator, projection.states
        is_stopped = np.append(table.is_stopped(states), False)
        if is_stopped[0]:
            first = probabilities_in(
                observations, states[:1], np.ones(1), network, sampling.fraction
            )
            return with_error(first, 0.0)
        inside = generator.leading_to(is_stopped | projection.sink) & ~is_stopped & ~projection.sink
        if not inside[0]:
            raise ModelError(f"The model never reaches {to_text(sampling.until, 60)}.")
        log_chance = partial(
            _log_mean_weight, generator, generator.solver(inside, ~inside), inside, monitor
        )
        if (log_stop := log_chance(is_stopped)) == -math.inf:
            continue
        error = math.exp(min(log_chance(projection.sink) - log_stop, 0.0))
        if is_settled(np.ones(1), error):
            all_weights = (weights_of(o, states, network, sampling.fraction) for o in observations)
            logs = [log_chance(np.append(weights, 0) * is_stopped) for weights in all_weights]
            if is_settled(found := np.exp(np.array(logs) - log_stop), error):
                return with_error(found, error)
    raise AssertionError("`sizes` ends with an error")


def _log_mean_weight(
    generator: Generator, solver: Elimination, inside: Any, monitor: Monitor, weights: Any
) -> float:
    """ln of the mean weight of the state into which the process leaves those `inside`."""
    monitor.tick()
    if not generator.leading_to(weights > 0)[0]:
        return -math.inf
    return solver.log_probability([0], generator.log_rates_into(inside, weights))
