"""Fixation probabilities, times and stationary distributions on one finite state projection.

`infinite_chain.py` asks for them on larger and larger projections. `networks.py` uses only the
`outcomes`, of a projection that holds all the states of a finite model.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.fixation.chain import CONDITIONAL_TIME, NO_CONDITIONAL_TIME, PROBABILITY, TIME
from sbmlevo.master.drift import live_channels
from sbmlevo.master.elimination import log_sums
from sbmlevo.master.projection import Projection
from sbmlevo.master.states import RateTable
from sbmlevo.model.evaluation import fold
from sbmlevo.model.formula import Formula, symbols
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory


class Answer(NamedTuple):
    """An answer on one projection, with what is needed to estimate its truncation error."""

    log_value: Any  # None if these states give no answer
    # The chance of leaving the states before the process ends. For a probability or a conditional
    # time, it is divided by the chance of fixation.
    exit_chance: float
    solved: Any  # the mask of the states that the answer was solved on
    exit_rate: float = 0.0  # the mean rate of the transitions out of them, which were blocked


class FixationProjection(Projection):
    """A projection in which the species in `column` is the mutant.

    The mutant is fixed where the table's stop condition holds. If there is none, it is fixed
    once its count stays at `top`, the highest that is possible; that is None if there is no limit.
    """

    def __init__(
        self, table: RateTable, start: Floats, max_states: int, column: int, top: int | None
    ) -> None:
        super().__init__(table, start, max_states)
        self.column, self.top = column, top
        self.counts = self.states[:, column].astype(np.int64)

    @cached_property
    def outcomes(self) -> Any:
        """By state: 1 if the mutant is fixed, -1 if the process has surely ended otherwise, and 0
        if it may go on.
        """
        has_condition = self.table.stop_condition is not None
        fixed = np.append(self.table.is_stopped(self.states), False)
        # A state is settled if it cannot lead to fixation or, without a condition, to a change of
        # the count. These masks have a last entry for the sink, which stands for all other states.
        settled = ~self.generator.leading_to(fixed if has_condition else self._count_changes)
        ended = settled & ~self.generator.leading_to(self.sink)
        # A state that is settled within the projection need not be so beyond it.
        unsure = np.flatnonzero((settled & ~ended)[:-1])
        ended[unsure] = self._surely_ended(self.states[unsure])
        if not has_condition and self.top:
            fixed = ended & np.append(self.counts == self.top, False)
        return np.where(fixed, 1, -1 * ended)

    @cached_property
    def _count_changes(self) -> Any:
        """The mask of the states with a transition that changes the mutant's count."""
        sources = self.generator.sources[self.table.changes[self.channels, self.column] != 0]
        return np.isin(np.arange(self.generator.size), sources)

    def _surely_ended(self, states: Floats) -> Any:
        """For each state, whether the channels that may yet fire cannot alter the outcome."""
        # Which species can still change depends only on which are present.
        changeable: dict[bytes, Any] = {}
        ended = np.zeros(len(states), dtype=bool)
        for index, state in enumerate(states):
            present = (state > 0).tobytes()
            if present not in changeable:
                live = live_channels(self.table, state)
                changeable[present] = self.table.changes[live].any(axis=0)
            ended[index] = self._has_ended(state, changeable[present])
        return ended

    def _has_ended(self, state: Floats, changeable: Any) -> bool:
        """Whether the outcome is settled, if only the species in `changeable` can still change."""
        if (condition := self.table.stop_condition) is None:
            return not changeable[self.column]
        meanings: dict[str, Formula] = {name: name for name in symbols(condition)}
        for name, count, changes in zip(self.table.network.counted, state, changeable, strict=True):
            meanings[name] = name if changes else float(count)
        return _is_always_false(fold(condition, meanings))

    def boundary_states(self, until_ended: bool) -> Floats:
        """The counts at the boundary; with `until_ended`, only where the process has not ended."""
        if until_ended:
            return self.states[self.boundary[self.outcomes[self.boundary] == 0]]
        return self.states[self.boundary]

    def omitted_until_ended(self, solved: Any, max_states: int) -> Floats:
        """Those of the `omitted_states` in which the process has not ended."""
        return self.omitted_states(solved, max_states, self.outcomes == 0, self._surely_ended)

    def count_changes_for_ever(self) -> bool:
        """Whether every state of the inner half leads to a change of the mutant's count, and that
        count could not come to rest even if all the species that can fall were gone."""
        changes, mutant_changes = self.table.changes, self.table.changes[:, self.column]
        depleted = np.where((changes < 0).any(axis=0), 0.0, self.states.max(axis=0))
        can_rise = (mutant_changes[live_channels(self.table, depleted)] > 0).any()
        if not can_rise and ((mutant_changes < 0).any() or self.top):
            return False
        return bool(self.generator.leading_to(self._count_changes)[: len(self.states) // 2].all())

    def _log_chances(self, inside: Any, *goals: Any) -> list[float]:
        """For each set of states, the logarithm of the chance of leaving `inside` into that set."""
        if not inside[0]:
            return [0.0 if goal[0] else -math.inf for goal in goals]
        solver, logs = self.generator.solver(inside, ~inside), []
        within = self.generator.restricted(inside)
        for goal in goals:
            rates = self.generator.log_rates_into(inside, goal)
            is_possible = within.leading_to(rates > -math.inf)[0]
            logs.append(solver.log_probability([0], rates) if is_possible else -math.inf)
        return logs

    def answer(self, quantity: str) -> Answer:
        """A fixation probability or time. For a time, the transitions that leave are blocked."""
        ended, fixed = self.outcomes != 0, self.outcomes > 0
        inside = self.generator.leading_to(ended) & ~ended
        outside = ~inside & ~ended  # the sink, and the states that can end only by way of it
        log_exit, log_fixation = self._log_chances(inside, outside, fixed)
        if log_exit == log_fixation == -math.inf and quantity == CONDITIONAL_TIME:
            raise ModelError(NO_CONDITIONAL_TIME)
        # The error is relative to the chance of what is asked about: 1 for the unconditional time,
        # and otherwise that of fixation. Exponents are cut at 700, short of overflow.
        log_given = 0.0 if quantity == TIME else log_fixation
        log_share = log_exit if log_exit == -math.inf else log_exit - log_given
        exit_chance = math.exp(log_share) if log_share < 700 else math.inf
        if quantity == PROBABILITY:
            return Answer(log_fixation, exit_chance, inside)
        if ended[0]:  # state 0 is the start, so the time is 0
            return Answer(-math.inf, 0.0, ~self.sink)
        if not inside[0] or exit_chance == math.inf:
            return Answer(None, math.inf, inside)
        solver = self.generator.solver(inside, ended)
        fixation_rates = None if quantity == TIME else self.generator.log_rates_into(inside, fixed)
        log_time, exit_rate = solver.log_time([0], fixation_rates), 0.0
        if log_exit > -math.inf:  # the mean number of blocked transitions, over the mean time
            blocked = solver.log_probability([0], self.generator.log_rates_into(inside, outside))
            exit_rate = math.exp(min(blocked - log_time - log_given, 700))
        return Answer(log_time, exit_chance, inside, exit_rate)

    def stationary_answer(self) -> Answer:
        """The distribution of the count on the `recurrent_states`, with their exits blocked."""
        if (solved := self.stationary()) is None:
            return Answer(None, math.inf, None)
        recurrent, logs, exit_rate = solved
        counts = self.counts[recurrent[:-1]]
        require_memory_for_distribution(counts.max())
        return Answer(log_sums(counts, logs, int(counts.max()) + 1), 0.0, recurrent, exit_rate)


def require_memory_for_distribution(size: int) -> None:
    """Refuse a distribution over the counts 0 to `size` if it does not fit in memory."""
    # Allow for four arrays of 8-byte floats.
    require_memory(32.0 * size, "A distribution over all counts", "Use a smaller population.")


def _is_always_false(condition: Formula) -> bool:
    """Whether a folded condition is false whatever the values of the ids that are left in it."""
    if isinstance(condition, tuple) and condition[0] in ("and", "or"):
        return (any if condition[0] == "and" else all)(map(_is_always_false, condition[1:]))
    return condition == 0.0
