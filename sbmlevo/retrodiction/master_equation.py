"""The retrodictive master equation, solved on the states that can lead to the observation.

If there are too many such states, this is a finite state projection: the number of states is
doubled until the result no longer changes. A prior may be 0 for a long way and then rise again. So
unless it is known to be 0 beyond the boundary, the result without the prior must have converged as
well.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sbmlevo.errors import RunError
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.states import OUTSIDE, RateTable, StateSpace, explore
from sbmlevo.master.uniformisation import MAX_WORK, JumpMatrix
from sbmlevo.model.model import Model
from sbmlevo.native.structs import Floats
from sbmlevo.retrodiction.sampling import Snapshot

MAX_STATES = 2**17

_ACCURACY = 1e-10
_LOG_RANGE = 620.0  # a likelihood this far below the sum of all may have lost digits to underflow


def solve(
    model: Model,
    observed: Floats,
    times: Floats,
    prior: Callable[[Floats], Floats],
    vanishes_above: Callable[[int, float], bool],
    monitor: Monitor,
) -> list[Snapshot]:
    """The likelihood of every state at each time, as one snapshot for each time.

    `prior` gives the weights of states. `vanishes_above(column, count)` tells whether it is surely
    0 wherever that species is above that count. Both serve only to decide where to truncate.

    The *boundary* is the states that can be entered from one that the projection leaves out. A
    projection is accepted if it has no boundary, or if the evidence, Σ prior*likelihood, has
    converged and the states beyond the boundary cannot add to it. Otherwise it is doubled.
    """
    table, max_states, previous = RateTable(model), 256, np.full((2, len(times)), math.inf)
    while max_states <= MAX_STATES:
        space = explore(table, observed, max_states, backward=True)
        logs = _log_likelihoods(table, space, times, monitor)  # (times, states)
        boundary = space.sources[space.targets == OUTSIDE]
        is_complete = len(boundary) == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            log_prior = np.log(prior(space.states))
            # By time: ln Σ likelihood and ln Σ prior*likelihood, summed over the states.
            log_total, log_evidence = sums = np.logaddexp.reduce([logs, logs + log_prior], axis=2)
            total_converged, evidence_converged = (np.abs(sums - previous) < _ACCURACY).all(axis=1)
        log_max_prior = log_prior.max()

        # More states may cure an underflow, but not once the likelihoods themselves are final.
        underflows = (log_evidence < log_total + log_max_prior - _LOG_RANGE)[times > 0].any()
        if underflows and (total_converged or is_complete):
            raise RunError(
                f"The prior has its weight on states that are over e^{_LOG_RANGE:g} times less "
                "likely than others to lead to the observation, which is beyond the range of "
                "floats. Check the prior, the observation and the times."
            )

        # The states outside add nothing if the prior is 0 there. They add too little to matter if
        # even the largest prior times the largest likelihood on the boundary is negligible.
        outside_is_zero = _covers_prior(space.states, boundary, log_prior, vanishes_above)
        log_boundary_term = logs[:, boundary].max(axis=1, initial=-math.inf) + log_max_prior
        boundary_is_small = (log_boundary_term < log_evidence + math.log(_ACCURACY)).all()
        can_truncate = outside_is_zero or (total_converged and boundary_is_small)
        if is_complete or (evidence_converged and not underflows and can_truncate):
            # Each state stands as one particle, which is its own ancestor, and all are in set 0.
            ids = np.arange(len(space.states))
            pools = np.zeros_like(ids)
            return [Snapshot(space.states, row, pools=pools, ancestors=ids) for row in logs]
        max_states, previous = 2 * max_states, sums
    raise _too_large(f"more than {MAX_STATES:,} states")


def _too_large(need: str) -> RunError:
    """The error for a master equation that needs more than its limit of states or work."""
    return RunError(
        f"The master equation would need {need}, which is the limit. Use method='simulation', "
        "or a prior that is a formula with an upper limit, such as 'X <= 100'."
    )


def _log_likelihoods(
    table: RateTable, space: StateSpace, times: Floats, monitor: Monitor
) -> Floats:
    """The logarithm of the probability of being at state 0 after each time, from each state.

    `space` comes from a backward search. Paths that leave it are not counted. The result is a
    matrix of times by states.
    """
    count, inside = len(space.states), space.targets != OUTSIDE
    leaving = table(space.states) @ table.changes.any(axis=1)
    matrix = JumpMatrix(space.sources[inside], space.targets[inside], space.rates[inside], leaving)
    if matrix.work(times[-1]) > MAX_WORK:
        raise _too_large(f"more than {MAX_WORK:.0e} operations on {count:,} states")
    # The probabilities are vector*e^log_scale. At time 0, only state 0 has any.
    vector, log_scale, rows = np.eye(1, count)[0], 0.0, []
    tick = partial(monitor.report, 0, 0, f"{count:,} states")
    for span in np.diff(times, prepend=0):
        vector, log_factor = matrix.propagate(vector, span, tick)
        log_scale += log_factor
        with np.errstate(divide="ignore"):
            rows.append(np.log(vector) + log_scale)
    return np.array(rows)


def _covers_prior(
    states: Floats, boundary: Any, log_prior: Floats, vanishes_above: Callable[[int, float], bool]
) -> bool:
    """Whether the prior is known to be 0 at the boundary states and beyond them.

    It is if each of them has more of some species than any state with a positive prior, and the
    prior provably vanishes above that count.
    """
    highest = states[log_prior > -math.inf].max(axis=0, initial=-1)  # by species
    beyond = states[boundary] > highest  # (boundary states, species)
    exceeded = np.flatnonzero(beyond.any(axis=0))
    limited = [j for j in exceeded if vanishes_above(int(j), float(highest[j]))]
    return bool(beyond[:, limited].any(axis=1).all())
