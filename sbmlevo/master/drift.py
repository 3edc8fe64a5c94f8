"""The drift condition (Foster-Lyapunov): whether a process returns from beyond a truncation.

The drift of a count is its expected rate of change in a state. It is tested on a sample of distant
states before a time or a stationary distribution from a finite state projection is trusted.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.master.states import RateTable
from sbmlevo.native.structs import Floats

_FARTHEST = 1e12  # how far beyond the boundary states are sampled, in counts
_SAMPLES = 10_000
_ROUND_OFF = 1e-14  # a drift below this share of the total activity cannot be told from 0


def live_channels(table: RateTable, state: Floats) -> Any:
    """The mask of the channels that may fire in a state or after it.

    Each of the others needs a species that is absent and that no live channel produces.
    """
    names, channels = list(table.network.counted), table.network.channels
    needs = np.array(
        [[name in c.needs or (name, 0) in c.terms for name in names] for c in channels]
    )
    present = state > 0
    for _ in range(len(names) + 1):
        live = ~(needs & ~present).any(axis=1)
        present = present | (table.changes[live] > 0).any(axis=0)
    return live


class DriftCondition:
    """Samples the states far from the start, and tests whether the process comes back from them.

    By Foster's criterion it does, and has no mode out there, if some sum of the counts with
    positive weights falls on average in every state beyond the truncation. If the counts can grow
    in only one direction, the sample also has each of the first `contiguous` distances along it.
    """

    def __init__(self, table: RateTable, start: Floats, contiguous: int) -> None:
        self._table, self._contiguous = table, contiguous
        self._latest: tuple[Floats, tuple[Floats, Floats, Floats]] | None = None  # of `_sample`
        # (species, live channels): what one firing does to the counts.
        self._steps = table.changes[live_channels(table, start)].T

    @cached_property
    def growth_directions(self) -> Floats:
        """As rows, the directions in which the conservation laws let the counts grow for ever."""
        steps, width = self._steps, len(self._steps)
        if not steps.any():
            return np.zeros((0, width))
        # Without a conservation law, each species that changes can grow by itself.
        if np.linalg.matrix_rank(steps) == (moved := steps.any(axis=1)).sum():
            return np.eye(width)[moved]
        from scipy.optimize import linprog

        # A direction is d = steps @ x, for any real numbers of firings x. For each species, find
        # the one that raises it most, subject to d >= 0 and sum(d) <= 1.
        limits = np.vstack([-steps, steps.sum(axis=0)]), np.append(np.zeros(width), 1)
        found = np.array([steps @ linprog(-row, *limits, bounds=(None, None)).x for row in steps])
        found = found[found.max(axis=1) > 1e-9]  # the others are 0: that species is bounded
        return np.unique((found / found.max(axis=1, keepdims=True)).round(9), axis=0)

    def _sample(self, boundary: Floats) -> tuple[Floats, Floats, Floats]:
        """The `boundary` states and a fixed random sample beyond them, without those in which the
        stop condition holds. Also returns their rates, and the distance of each from the boundary,
        which is uniform on a logarithmic scale.
        """
        if self._latest is not None and self._latest[0] is boundary:
            return self._latest[1]
        random, axes = np.random.default_rng(0), self.growth_directions
        # Each sample goes as far as `reach` along one random direction. Along each of the others it
        # goes, with equal chances, a shorter way or not at all.
        reach = _FARTHEST ** random.random((_SAMPLES, 1))
        shape = _SAMPLES, len(axes)
        mix = reach ** random.random(shape) * random.integers(2, size=shape)
        mix[np.arange(_SAMPLES), random.integers(len(axes), size=_SAMPLES)] = reach[:, 0]
        shifts = mix @ axes  # (samples, species)
        if len(axes) == 1:
            shifts = np.vstack([shifts, np.arange(self._contiguous)[:, None] * axes[0]])
        shifts = shifts.round()
        beyond = boundary[random.integers(len(boundary), size=len(shifts))] + shifts
        states = np.vstack([boundary, beyond])
        distances = np.append(np.zeros(len(boundary)), shifts.max(axis=1))
        running = ~self._table.is_stopped(states)
        self._latest = boundary, (states[running], self._table(states[running]), distances[running])
        return self._latest[1]

    def returns_from_afar(self, boundary: Floats, distance: float) -> bool:
        """Whether the condition holds beyond a boundary, at least from some distance on."""
        states, rates, distances = self._sample(boundary)
        far = distances > distance
        return bool(
            self._return_speed(states, rates) or self._return_speed(states[far], rates[far])
        )

    def excursion_time(self, boundary: Floats, omitted: Floats, can_fire: Any) -> float:
        """A bound on the mean time that the process stays away, once it has crossed a boundary.

        `omitted` are the projection's `omitted_states`, and `can_fire` is its mask of channels.
        The bound is infinite if only a larger projection can tell.
        """
        states, rates, _ = self._sample(boundary)
        # A channel that fires only beyond the projection may change the answer altogether.
        if (rates.any(axis=0) & ~can_fire).any():
            return math.inf
        if len(omitted):
            states, rates = np.vstack([states, omitted]), np.vstack([rates, self._table(omitted)])
        speed = self._return_speed(states, rates)
        # By Foster's criterion, an excursion lasts at most largest_jump/speed on average.
        largest_jump = np.abs(self._table.changes).sum(axis=1).max()
        return float(largest_jump / speed) if speed else math.inf

    def _return_speed(self, states: Floats, rates: Floats) -> float:
        """The least speed at which a weighted sum of the counts falls on average in these states.

        The weights are positive and at most 1. They are found by a linear programme, to which the
        states that violate the condition most are added in rounds. Returns 0 if no weights are
        found.
        """
        changes = self._table.changes
        # Both are (states, species): the net and the gross rate at which each count changes.
        drift, activity = rates @ changes, rates @ np.abs(changes)
        weights, chosen = np.ones(states.shape[1]), np.zeros(len(states), dtype=bool)
        for _ in range(30):  # a limit on the effort; giving up only withholds an answer
            speed, scale = -drift @ weights, activity @ weights
            if (speed > _ROUND_OFF * scale).all():
                return float(speed.min(initial=np.inf) / weights.max())
            # No weights help in a state where no count falls, or if there is only one species.
            if (drift >= 0).all(axis=1).any() or len(weights) == 1:
                break
            from scipy.optimize import linprog

            # Add the 50 worst states, and minimise sum(w) subject to drift @ w <= -1 in the chosen
            # states, each scaled to a largest drift of 1, and to w >= 1.
            chosen[np.argsort(speed / scale)[:50]] = True
            rows = drift[chosen] / np.abs(drift[chosen]).max(axis=1, keepdims=True)
            found = linprog(np.ones(len(weights)), rows, -np.ones(len(rows)), bounds=(1, None))
            if not found.success:
                break
            weights = found.x
        return 0.0

    def escapes_to_infinity(self, boundary: Floats) -> bool:
        """Whether, in some of the farthest states, counts grow on average and none falls."""
        _, rates, distances = self._sample(boundary)
        far, changes = rates[distances > _FARTHEST / 100], self._table.changes
        drift, activity = far @ changes, far @ np.abs(changes)
        return bool(((drift >= 0).all(axis=1) & (drift > 1e-9 * activity).any(axis=1)).any())


def can_fire_repeatedly(table: RateTable, origin: Floats, length: int) -> bool:
    """Whether some channel that lowers no count can fire `length` times in a row."""
    changes = table.changes
    for channel in np.flatnonzero((changes >= 0).all(axis=1) & changes.any(axis=1)):
        first = 0
        try:
            while first < length:
                # Batches double up to 2^14 states, so that an early failure costs little.
                firings = np.arange(first, min(2 * first + 64, first + 2**14, length))
                if not table(origin + firings[:, None] * changes[channel])[:, channel].all():
                    break
                first += len(firings)
            else:
                return True
        except ModelError:  # the search of the states reports a bad rate, if it is reached
            continue
    return False
