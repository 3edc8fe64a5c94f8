"""What a network does beyond the states that were explored."""

from functools import cached_property
from typing import Any

import numpy as np

from sbmlevo.engine.states import RateTable
from sbmlevo.errors import ModelError
from sbmlevo.native.structs import Floats

_FARTHEST = 1e12
_PROBES = 10_000
_ROUND_OFF = 1e-14


def live_channels(table: RateTable, state: Floats) -> Any:
    """The channels that may fire from a state on: the others need a species that never appears."""
    names, channels = list(table.network.counted), table.network.channels
    needs = np.array(
        [[name in c.needs or (name, 0) in c.terms for name in names] for c in channels]
    )
    present = state > 0
    for _ in range(len(names) + 1):
        live = ~(needs & ~present).any(axis=1)
        present = present | (table.changes[live] > 0).any(axis=0)
    return live


class Outskirts:
    """Samples of the states far from the start, and whether the process comes back from them.

    By Foster's criterion it does, and has no mode out there, if some sum of the counts with
    positive weights falls on average in every state beyond the truncation.
    """

    def __init__(self, table: RateTable, start: Floats, dense: int) -> None:
        self._table, self._dense = table, dense
        self._steps = table.changes[live_channels(table, start)].T

    @cached_property
    def directions(self) -> Floats:
        """Ways in which the counts can grow for ever, as far as the conservation laws go."""
        steps, width = self._steps, len(self._steps)
        if not steps.any():
            return np.zeros((0, width))
        if np.linalg.matrix_rank(steps) == (moved := steps.any(axis=1)).sum():
            return np.eye(width)[moved]
        from scipy.optimize import linprog

        limits = np.vstack([-steps, steps.sum(axis=0)]), np.append(np.zeros(width), 1)
        found = np.array([steps @ linprog(-row, *limits, bounds=(None, None)).x for row in steps])
        found = found[found.max(axis=1) > 1e-9]
        return np.unique((found / found.max(axis=1, keepdims=True)).round(9), axis=0)

    def probes(self, edge: Floats) -> tuple[Floats, Floats]:
        """The states `edge` and states beyond them, and how far beyond each one is."""
        random, ways = np.random.default_rng(0), self.directions
        reach = _FARTHEST ** random.random((_PROBES, 1))
        mix = reach ** random.random((_PROBES, len(ways))) * random.integers(
            2, size=(_PROBES, len(ways))
        )
        mix[np.arange(_PROBES), random.integers(len(ways), size=_PROBES)] = reach[:, 0]
        lines = np.arange(self._dense if len(ways) == 1 else 0)[:, None] * ways[0]
        shifts = np.concatenate([mix @ ways, lines]).round()
        states = np.concatenate([edge, edge[random.integers(len(edge), size=len(shifts))] + shifts])
        return states, np.append(np.zeros(len(edge)), shifts.max(axis=1))

    def pull(self, states: Floats, rates: Floats) -> float:
        """The least speed at which a sum of the counts falls in these states, with weights up
        to 1; or 0 if there are no such weights."""
        changes = self._table.changes
        drift, activity = rates @ changes, rates @ np.abs(changes)
        weights, chosen = np.ones(states.shape[1]), np.zeros(len(states), dtype=bool)
        for _ in range(30):
            speed, scale = -drift @ weights, activity @ weights
            if (speed > _ROUND_OFF * scale).all():
                return float(speed.min(initial=np.inf) / weights.max())
            if (drift >= 0).all(axis=1).any() or len(weights) == 1:
                break
            from scipy.optimize import linprog

            chosen[np.argsort(speed / scale)[:50]] = True
            rows = drift[chosen] / np.abs(drift[chosen]).max(axis=1, keepdims=True)
            found = linprog(np.ones(len(weights)), rows, -np.ones(len(rows)), bounds=(1, None))
            if not found.success:
                break
            weights = found.x
        return 0.0

    def escapes(self, rates: Floats, distances: Floats) -> bool:
        """Whether, in some of the farthest states, counts grow on average and none falls."""
        far, changes = rates[distances > _FARTHEST / 100], self._table.changes
        drift, activity = far @ changes, far @ np.abs(changes)
        return bool(((drift >= 0).all(axis=1) & (drift > 1e-9 * activity).any(axis=1)).any())


def has_long_ray(table: RateTable, origin: Floats, length: int) -> bool:
    """Whether some channel that lowers no count can fire `length` times in a row."""
    changes = table.changes
    for channel in np.flatnonzero((changes >= 0).all(axis=1) & changes.any(axis=1)):
        first = 0
        try:
            while first < length:
                firings = np.arange(first, min(2 * first + 64, first + 2**14, length))
                if not table(origin + firings[:, None] * changes[channel])[:, channel].all():
                    break
                first += len(firings)
            else:
                return True
        except ModelError:  # the search of the states reports a bad rate, if it is reached
            continue
    return False
