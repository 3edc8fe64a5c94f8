"""The first states of an endless network, and the answers that they give."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from sbmlevo.engine.states import RateTable, explore
from sbmlevo.errors import ModelError
from sbmlevo.fixation.chain import CONDITIONAL_TIME, PROBABILITY, TIME
from sbmlevo.fixation.elimination import MAX_WORK, Elimination, elimination_work, log_sums
from sbmlevo.fixation.outskirts import live_channels
from sbmlevo.model.evaluation import evaluate, fold
from sbmlevo.model.formula import Formula, symbols
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory


class Goal(NamedTuple):
    """What fixation means: a condition, or else that the mutant stays at its `top`."""

    column: int
    top: int | None
    condition: Formula | None

    def holds(self, table: RateTable, states: Floats) -> Any:
        """By state, whether there is a condition and it is true."""
        if self.condition is None:
            return np.zeros(len(states), dtype=bool)
        names, condition = table.network.counted, self.condition
        rows = (dict(zip(names, row, strict=True)) for row in states.tolist())
        return np.array([evaluate(condition, row) != 0 for row in rows], dtype=bool)


class StoppedRates(RateTable):
    """Nothing happens in a state in which the goal's condition holds."""

    def __init__(self, table: RateTable, goal: Goal) -> None:
        self.network, self.changes = table.network, table.changes
        self._table, self._goal = table, goal

    def __call__(self, states: Floats, inward: bool = False) -> Floats:
        """States by channels."""
        if self._goal.condition is None:
            return self._table(states, inward)
        rates = np.zeros((len(states), len(self.changes)))
        live = ~self._goal.holds(self._table, states)
        rates[live] = self._table(states[live], inward)
        return rates


def can_reach(sources: Any, targets: Any, goal: Any) -> Any:
    """By state, whether the moves lead to one in which `goal` is true."""
    if not goal.any():
        return goal
    back = csr_array((np.ones(len(sources)), (targets, sources)), (len(goal),) * 2)
    # Older versions of SciPy take only 32 bits here.
    back.indices, back.indptr = back.indices.astype(np.int32), back.indptr.astype(np.int32)
    return np.isfinite(dijkstra(back, indices=np.flatnonzero(goal), unweighted=True, min_only=True))


def _is_false(condition: Formula) -> bool:
    """Whatever the values of the ids that are left in it."""
    if isinstance(condition, tuple) and condition[0] in ("and", "or"):
        return (any if condition[0] == "and" else all)(map(_is_false, condition[1:]))
    return condition == 0.0


class Truncation:
    """The first states that a search finds. One more, the last, stands for all the others.

    Each answer is a logarithm, or None if these states give none, with the chance that the
    process leaves them first. It sets `leak`, the rate at which the process does so.
    """

    def __init__(self, table: RateTable, start: Floats, goal: Goal, most: int) -> None:
        self._table, self._goal, stopped = table, goal, StoppedRates(table, goal)
        self._states, self._sources, targets, rates = explore(stopped, start, most)
        self.counts = self._states[:, goal.column].astype(np.int64)
        self._targets, self._logs = np.where(targets < 0, len(self.counts), targets), np.log(rates)
        self._outside = np.arange(len(self.counts) + 1) == len(self.counts)
        self._firing = stopped(self._states) > 0
        self.fired, self.leak = self._firing.any(axis=0), 0.0
        self._solved = ~self._outside

    def is_solvable(self) -> bool:
        """Whether the matrix method can take this many states."""
        inner = ~self._outside[self._targets]
        work = elimination_work(self._sources[inner], self._targets[inner], len(self.counts))
        return work <= MAX_WORK

    def edge(self, ending: bool) -> Floats:
        """The states from which the process can leave; if `ending`, before it has ended."""
        found = np.unique(self._sources[self._outside[self._targets]])
        return self._states[found[self.ends[found] == 0] if ending else found]

    def strays(self, most: int, ending: bool) -> Floats:
        """States that the last answer left out, though they lie no further out than its own:
        those that were found, and about `most` that the process falls to from the edge."""
        changes, stopped = self._table.changes, StoppedRates(self._table, self._goal)
        reached = can_reach(self._targets, self._sources, self._solved) & ~self._solved
        found = [self._states[(reached & (self.ends == 0) if ending else reached)[:-1]]]
        seen, front = set(map(tuple, self._states.tolist())), self.edge(ending)
        falling = changes.sum(axis=1) <= 0
        while len(front) and len(seen) < len(self.counts) + most:
            rows, channels = np.nonzero((stopped(front) > 0) & falling)
            new = set(map(tuple, (front[rows] + changes[channels]).tolist())) - seen
            seen |= new
            front = np.array(sorted(new)).reshape(-1, changes.shape[1])
            if ending:
                front = front[~self._frozen(front)]
            found.append(front)
        states = np.concatenate(found)
        return states[stopped(states).any(axis=1) | (not ending)] if len(states) else states

    def always_changes(self) -> bool:
        """Whether every state of the inner half leads to a change of the count."""
        return bool(self._reaching(self._changing)[: len(self.counts) // 2].all()) and (
            not self._can_die_out()
        )

    def _can_die_out(self) -> bool:
        """Whether the count could freeze once the species that can fall have all gone."""
        changes = self._table.changes
        falling = (changes < 0).any(axis=0)
        live = live_channels(self._table, np.where(falling, 0.0, self._states.max(axis=0)))
        column = changes[:, self._goal.column]
        return bool((column < 0).any() or self._goal.top) and not (column[live] > 0).any()

    def _reaching(self, goal: Any) -> Any:
        return can_reach(self._sources, self._targets, goal)

    @cached_property
    def _changing(self) -> Any:
        moving = self._table.changes[:, self._goal.column] != 0
        return np.append(self._firing[:, moving].any(axis=1), False)

    @cached_property
    def ends(self) -> Any:
        """By state: 1 if the mutant has won, -1 if the process has surely ended otherwise."""
        goal = self._goal
        if goal.condition is None:
            quiet = ~self._reaching(self._changing)
        else:
            won = np.append(goal.holds(self._table, self._states), False)
            quiet = ~self._reaching(won)
        over = quiet & ~self._reaching(self._outside)
        unsure = np.flatnonzero((quiet & ~over)[:-1])
        over[unsure] = self._frozen(self._states[unsure])
        if goal.condition is None:
            won = over & np.append(self.counts == (goal.top or -1), False)
        return np.where(won, 1, -1 * over)

    def _frozen(self, states: Floats) -> Any:
        live: dict[bytes, Any] = {}
        frozen = np.zeros(len(states), dtype=bool)
        for index, state in enumerate(states):
            if (key := (state > 0).tobytes()) not in live:
                live[key] = self._table.changes[live_channels(self._table, state)].any(axis=0)
            frozen[index] = self._is_frozen(state, live[key])
        return frozen

    def _is_frozen(self, state: Floats, moving: Any) -> bool:
        """Whether the outcome is settled, if only the species `moving` can still change."""
        if (condition := self._goal.condition) is None:
            return not moving[self._goal.column]
        meanings: dict[str, Formula] = {name: name for name in symbols(condition)}
        for name, count, moves in zip(self._table.network.counted, state, moving, strict=True):
            meanings[name] = name if moves else float(count)
        return _is_false(fold(condition, meanings))

    def _solver(self, inside: Any, exits: Any) -> tuple[Elimination, Callable[[Any], Floats]]:
        """For the states `inside`, without moves to states that are neither that nor `exits`;
        and a function that gives the logarithms of their rates into a set of states."""
        place, live = np.cumsum(inside) - 1, inside[self._sources]
        sources, targets, logs = place[self._sources[live]], self._targets[live], self._logs[live]

        def into(goal: Any) -> Floats:
            return log_sums(sources[goal[targets]], logs[goal[targets]], int(inside.sum()))

        inner = inside[targets]
        return Elimination(sources[inner], place[targets[inner]], logs[inner], into(exits)), into

    def _log_chances(self, ended: Any, *goals: Any) -> tuple[Any, list[float]]:
        """The states that lead to those `ended`, and the chances of getting no further than
        these, and then of ending in each of the `goals`."""
        inside = self._reaching(ended) & ~ended
        lost = ~inside & ~ended
        if not inside[0]:
            return inside, [0.0 if goal[0] else -math.inf for goal in (lost, *goals)]
        solver, into = self._solver(inside, ~inside)
        going = inside[self._sources]
        return inside, [
            solver.log_probability([0], into(goal))
            if can_reach(self._sources[going], self._targets[going], goal)[0]
            else -math.inf
            for goal in (lost, *goals)
        ]

    def log_answer(self, quantity: str) -> tuple[float | None, float]:
        """A probability or a time. For a time, the moves that leave are blocked."""
        ended, won = self.ends != 0, self.ends > 0
        inside, (lost, wins) = self._log_chances(ended, won)
        if lost == wins == -math.inf and quantity == CONDITIONAL_TIME:
            raise ModelError(
                "The mutant cannot take over from this start, so there is no conditional time."
            )
        share = lost if quantity == TIME or lost == -math.inf else lost - wins
        left = math.exp(share) if share < 700 else math.inf
        if quantity == PROBABILITY:
            return wins, left
        if ended[0]:
            return -math.inf, 0.0
        if not inside[0] or left == math.inf:
            return None, math.inf
        solver, into = self._solver(inside, ended)
        self._solved = inside
        gains = None if quantity == TIME else into(won)
        time = solver.log_time([0], gains)
        self.leak = 0.0
        if lost > -math.inf:  # the mean number of blocked moves, for each unit of that time
            blocked = solver.log_probability([0], into(~inside & ~ended))
            self.leak = math.exp(min(blocked - time - (0 if quantity == TIME else wins), 700))
        return time, left

    def log_stationary(self) -> tuple[Floats | None, float]:
        """The distribution on the class that the inner half leads to, with its exits blocked."""
        sources, targets, count = self._sources, self._targets, len(self._outside)
        graph = csr_array((np.ones(len(sources)), (sources, targets)), (count, count))
        label = connected_components(graph, connection="strong")[1]
        crossing, inner = label[sources] != label[targets], np.arange(count) < count // 2
        closed = np.setdiff1d(label[:-1], label[sources[crossing]])
        if len(closed) > 1:
            raise ModelError(
                "This model can end in several states or sets of states that it never leaves, so "
                "it has no single stationary distribution. Ask for the fixation probability."
            )
        onward = crossing & self._reaching(inner)[targets]
        last = np.union1d(closed, np.setdiff1d(label[inner], label[sources[onward]]))
        if len(last) != 1:
            return None, math.inf
        self._solved = keep = label == last[0]
        counts = self.counts[keep[:-1]]
        require_memory(
            32.0 * counts.max(), "A distribution over all counts", "Use a smaller population."
        )
        solver, into = self._solver(keep, np.zeros(count, dtype=bool))
        logs = solver.log_stationary() if len(counts) > 1 else np.zeros(1)
        self.leak = float(np.exp(logs + into(~keep)).sum())
        return log_sums(counts, logs, int(counts.max()) + 1), 0.0
