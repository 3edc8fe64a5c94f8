"""The retrodictive master equation, solved on the states that can lead to the observation.

Where those are endless, they are cut off further and further out, until that makes no difference.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from sbmlevo.engine.states import Moves, RateTable, explore
from sbmlevo.engine.structs import Floats
from sbmlevo.errors import RunError
from sbmlevo.model.model import Model
from sbmlevo.retrodiction.sampling import Snapshot
from sbmlevo.simulation.monitor import Monitor

MAX_STATES = 2**17
MAX_WORK = 4e9  # entries of the matrix, times its products with a vector

_ACCURACY = 1e-10
_JUMPS_AT_ONCE = 100


def solve(
    model: Model,
    observed: Floats,
    times: Floats,
    prior: Callable[[Floats], Floats],
    monitor: Monitor,
) -> list[Snapshot]:
    """The likelihood of every state at each time."""
    table, most, previous = RateTable(model), 256, math.inf
    while most <= MAX_STATES:
        moves = explore(table, observed, most, backward=True)
        logs = _log_likelihoods(table, moves, times, monitor)
        with np.errstate(divide="ignore"):
            totals = np.logaddexp.reduce(logs + np.log(prior(moves.states)), axis=1)
        settled = np.isfinite(totals).all() and np.abs(totals - previous).max() < _ACCURACY
        if settled or (moves.targets >= 0).all():
            numbers = np.arange(len(moves.states))
            return [Snapshot(moves.states, row, 0 * numbers, numbers) for row in logs]
        most, previous = 2 * most, totals
    raise _too_large(f"more than {MAX_STATES:,} states")


def _too_large(need: str) -> RunError:
    return RunError(
        f"The master equation would need {need}, which is the limit. Use method='simulation'."
    )


def _log_likelihoods(table: RateTable, moves: Moves, times: Floats, monitor: Monitor) -> Floats:
    """By uniformisation, which adds only positive terms."""
    count, inside = len(moves.states), moves.targets >= 0
    leaving = table(moves.states) @ table.changes.any(axis=1)
    pace = max(leaving.max(), np.bincount(moves.sources, moves.rates).max(initial=0), 1e-300)
    into = sparse.csr_array(
        (moves.rates[inside], (moves.targets[inside], moves.sources[inside])), (count, count)
    )
    jump = (into + sparse.diags_array(pace - leaving)).tocsr() / pace
    if pace * times[-1] * (jump.nnz + 5000) > MAX_WORK:
        raise _too_large(f"more than {MAX_WORK:.0e} operations on {count:,} states")
    vector, log_scale, rows = np.eye(1, count)[0], 0.0, []
    for span in np.diff(times, prepend=0):
        parts = math.ceil(pace * span / _JUMPS_AT_ONCE)
        for _ in range(parts):
            mean, term = pace * span / parts, vector
            for k in itertools.count(1):
                term = jump @ term * (mean / k)
                vector = vector + term
                if k > mean and term.sum() <= 1e-18 * vector.sum():
                    break
            log_scale += math.log(vector.sum()) - mean
            vector /= vector.sum()
            monitor.report(0, 0, f"{count:,} states")
        with np.errstate(divide="ignore"):
            rows.append(np.log(vector) + log_scale)
    return np.array(rows)
