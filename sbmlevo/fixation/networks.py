"""The fixation of a species in an SBML or Antimony model."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from sbmlevo.engine.states import RateTable, explore, require_autonomous
from sbmlevo.engine.structs import Floats
from sbmlevo.errors import ModelError, OptionError
from sbmlevo.fixation.birth_death import BirthDeathChain, require_absorbing, require_recurrent
from sbmlevo.fixation.chain import Chain, Transitions
from sbmlevo.formats.conditions import read_formula
from sbmlevo.formats.sources import Source, load
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model
from sbmlevo.resources import require_memory
from sbmlevo.routing.structure import line_direction

MAX_STATES = 200_000


def from_model(model: Source, species: str, *, fixed: str | None = None) -> Chain:
    """A model as a chain in continuous time, which starts at its initial counts.

    A one-dimensional birth-death chain is solved in O(N), and any other finite network on its
    reachable states, of which there may be 200,000.

    Args:
        model: A `Model`, or anything that `load` takes, without events or laws that depend on time.
        species: The mutant. It is fixed once its count is the highest possible and cannot change.
        fixed: A condition such as `"Res == 0"` that defines fixation instead.
    """
    model = load(model)
    require_autonomous(model, "Fixation analysis")
    names = list(model._network.counted)
    if model._id_in(species) not in names:
        raise OptionError(f"'{species}' is not a species that reactions change.")
    condition = None if fixed is None else read_formula("fixed", fixed, model)
    if condition is not None and TIME in symbols(condition):
        raise OptionError("The condition for fixation cannot depend on time.")
    table, start = RateTable(model), np.array([model._network.start[name] for name in names])
    line = _line(model, table, start, species) if condition is None else None
    return line or NetworkChain(model, table, start, names.index(species), condition)


class LineChain(BirthDeathChain):
    """A network whose conservation laws leave one degree of freedom."""

    time_unit = "time"
    _title = "birth-death chain of a model"

    def __init__(self, up: Floats, down: Floats, start: int) -> None:
        self.size, self.start = len(up) - 1, start
        with np.errstate(divide="ignore"):
            self._log_rates = np.log(up), np.log(down)


def _line(model: Model, table: RateTable, start: Floats, species: str) -> LineChain | None:
    direction = line_direction(model._network)
    if not direction or abs(direction[species]) != 1:
        return None
    step = np.array(
        [direction[name] * direction[species] for name in model._network.counted], float
    )
    below, above = (int((start[side] // np.abs(step[side])).min()) for side in (step > 0, step < 0))
    if below != model._network.start[species] or below + above < 2:
        return None
    require_memory(
        100.0 * (below + above), f"A chain of {below + above:,} states", "Use a smaller population."
    )
    signs = np.sign(table.changes @ step)
    parts = [
        table(start + np.arange(first, min(first + 2**16, above + 1))[:, None] * step)
        @ np.stack([signs > 0, signs < 0], axis=1)
        for first in range(-below, above + 1, 2**16)
    ]
    up, down = np.concatenate(parts).T
    return LineChain(up, down, below) if up[1:-1].all() and down[1:-1].all() else None


class NetworkChain(Chain):
    """Any finite network, on the states that it can reach."""

    time_unit = "time"

    def __init__(
        self, model: Model, table: RateTable, start: Floats, column: int, condition: Formula | None
    ):
        self._moves = moves = explore(table, start, MAX_STATES)
        if (moves.targets < 0).any():
            raise ModelError(
                f"The model can reach more than {MAX_STATES:,} states, which is the limit for an "
                "exact "
                "solution. Estimate it by simulation instead: simulate(until=...) stops each run."
            )
        self._mutants = moves.states[:, column].astype(np.int64)
        self.size, self.start = int(self._mutants.max()), int(self._mutants[0])
        require_memory(
            8.0 * self.size, "A distribution over all counts", "Use a smaller population."
        )
        self._title = f"{len(self._mutants):,} states of a model"
        self._graph = csr_array(
            (moves.rates, (moves.sources, moves.targets)), (len(self._mutants),) * 2
        )
        if condition is None:
            self._won = None
        else:
            values = (
                dict(zip(model._network.counted, row, strict=True)) for row in moves.states.tolist()
            )
            self._won = np.array([evaluate(condition, state) != 0 for state in values])

    def _can_reach(self, goal: Any) -> Any:
        if not goal.any():
            return goal
        return np.isfinite(
            dijkstra(self._graph.T, indices=np.flatnonzero(goal), unweighted=True, min_only=True)
        )

    @cached_property
    def _transitions(self) -> Transitions:
        _, sources, targets, rates = self._moves
        if self._won is None:
            changing = np.zeros(len(self._mutants), dtype=bool)
            changing[sources[self._mutants[sources] != self._mutants[targets]]] = True
            over = ~self._can_reach(changing)
            won = over & (self._mutants == self.size)
        else:
            won, over = self._won, ~self._can_reach(self._won)
        return Transitions(sources, targets, rates, self._mutants, np.where(won, 1, -1 * over))

    def _require_absorbing(self) -> None:
        require_absorbing(not self._can_reach(self._transitions.fixed != 0).all())
        if not (self._transitions.fixed > 0).any() and self._won is None and self.start:
            raise ModelError(
                f"The species never stays at its highest count, {self.size:,}, so it is never "
                "fixed. Say what fixation means with a condition, as in fixed='Res == 0'."
            )

    def _closed_states(self) -> Any:
        """Those of the one class that is never left, if there is only one."""
        count, label = connected_components(self._graph, connection="strong")
        sources, targets = label[self._moves.sources], label[self._moves.targets]
        closed = np.setdiff1d(np.arange(count), sources[sources != targets])
        require_recurrent(len(closed) == 1)
        return label == closed[0]

    def _require_recurrent(self) -> None:
        self._closed_states()

    def _log_stationary(self, method: str) -> Floats:
        keep, whole = self._closed_states(), self._transitions
        place, inside = np.cumsum(keep) - 1, keep[whole.sources]
        part = Chain()
        part.size = self.size
        part._transitions = Transitions(
            place[whole.sources[inside]],
            place[whole.targets[inside]],
            whole.rates[inside],
            whole.counts[keep],
            None,
        )
        return part._log_stationary(method)

    def _counts(self) -> Any:
        return self._mutants

    def _states_with(self, count: int) -> Any:
        if count != self.start:
            raise OptionError(
                "One count does not fix this model's state. Set its start with with_values."
            )
        return 0

    def _outcome_at(self, count: int) -> int:
        return int(self._transitions.fixed[0]) if self.size else -1
