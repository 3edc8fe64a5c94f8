"""Fixation in a model with infinitely many states, by finite state projection.

The projection is doubled until the answer has converged. A time or a stationary distribution also
depends on excursions beyond the projection, which the drift condition bounds. `networks.from_model`
makes these chains.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbmlevo import checks
from sbmlevo.errors import ModelError, OptionError
from sbmlevo.fixation.attributes import Truncated, with_attributes
from sbmlevo.fixation.chain import (
    PROBABILITY,
    TIME,
    ModelChain,
    NeverEndsError,
    UndefinedError,
    check_options,
    checked_exp,
)
from sbmlevo.fixation.projected_answers import Answer, FixationProjection
from sbmlevo.master.drift import DriftCondition
from sbmlevo.master.states import RateTable
from sbmlevo.native.structs import Floats

TOLERANCE = 1e-10  # the error at which the projection stops growing
_LOOSEST_TOLERANCE = 1e-6  # the error that is accepted if it cannot grow further
_FIRST_STATES = 64
_STATIONARY = "stationary distribution"
_ADVICE = (
    "Bound it with a condition, as in fixed='X >= 1000', or estimate it by simulation: "
    "simulate(until=...) stops each run."
)


class InfiniteChain(ModelChain):
    """A model with more states than can be listed. Its `size` is the highest count seen so far.

    The mutant is the species in `column` of a state. `top` is the highest count that it can have,
    or None if there is no limit. `max_states` limits the largest projection.
    """

    _title = "truncated states of a model"

    def __init__(
        self, table: RateTable, start: Floats, max_states: int, column: int, top: int | None
    ) -> None:
        self._table, self._start_state, self._max_states = table, start, max_states
        self._column, self._top = column, top
        self._drift = DriftCondition(table, start, max_states)
        # By size, so that a second question does not search the states again.
        self._projection_cache: dict[int, FixationProjection] = {}
        self.start = int(start[column])
        self.size = top or self.start

    def stationary_distribution(
        self, method: str = "direct", *, log: bool = False, **simulation: Any
    ) -> Floats:
        """The long-run probability of 0, 1, ... mutants, as far as the truncation goes."""
        _check_exact(log, method, simulation)
        if self._table.stop_condition is not None:  # in the long run, the model goes on past it
            table = copy.copy(self._table)
            table.stop_condition = None
            chain = InfiniteChain(table, self._start_state, self._max_states, self._column, None)
            return chain.stationary_distribution(log=log)
        logs, accuracy = self._converge(_STATIONARY)
        return with_attributes(logs if log else np.exp(logs), Truncated, accuracy)

    def _answer(
        self, quantity: str, log: bool, method: str, start: object, simulation: dict[str, Any]
    ) -> float:
        """Return a quantity, with its accuracy, from truncations that grow until it converges."""
        _check_exact(log, method, simulation)
        self._states_with(checks.whole("start", self.start if start is None else start))
        self._require_absorbing()
        if quantity != TIME and self._table.stop_condition is None and self._top is None:
            raise UndefinedError(
                "No conservation law limits the species, so it has no count at which it is "
                "fixed; its fixation time is the time until it is lost, or stops changing. Say "
                "what fixation means with a condition, as in fixed='Res == 0'."
            )
        value, accuracy = self._converge(quantity)
        if not log:
            value = checked_exp(quantity, value) if math.isfinite(value) else math.exp(value)
        return with_attributes(value, Truncated, accuracy)

    def _require_absorbing(self) -> None:
        """Raise an error unless there is a stop condition, or a state where the process ends."""
        if self._table.stop_condition is not None:
            return
        for projection in self._projections():
            if projection.outcomes.any():
                return
            if projection.count_changes_for_ever():
                if len(boundary := projection.boundary_states(until_ended=True)):
                    self._refuse_escape(boundary)
                break
        raise NeverEndsError(
            "In this model the count goes on changing, so the species is not fixed or lost for "
            "good. Ask for the stationary distribution, or say what fixation means with a "
            "condition, as in fixed='Res == 0'."
        )

    def _projections(self) -> Iterator[FixationProjection]:
        """Yield projections that double in size, for as long as they can be solved."""
        count, cache = _FIRST_STATES, self._projection_cache
        while count <= max(self._max_states, _FIRST_STATES):
            if count not in cache:
                table, start = self._table, self._start_state
                cache[count] = FixationProjection(table, start, count, self._column, self._top)
            if not cache[count].is_solvable():
                return
            self.size = max(self.size, int(cache[count].counts.max()))
            yield cache[count]
            count *= 2

    def _converge(self, quantity: str) -> tuple[Any, dict[str, Any]]:
        """The logarithm of the converged answer, and the attributes that tell its accuracy.

        A probability needs only the chance of leaving the projection. Times and distributions
        also depend on how long the process stays outside, however seldom it gets there.
        """
        previous, previous_change = Answer(None, math.inf, None), math.inf
        error, states, until_ended = math.inf, 0, quantity != _STATIONARY
        for projection in self._projections():
            answer = projection.answer(quantity) if until_ended else projection.stationary_answer()
            boundary = projection.boundary_states(until_ended)
            error, states = answer.exit_chance, len(projection.states)
            if len(boundary) and quantity == PROBABILITY:
                # If doubling a projection of some size hardly lowers the chance of leaving it, the
                # process may be escaping to infinity.
                has_stalled = 0.999 * previous.exit_chance < error < math.inf
                if error > TOLERANCE and has_stalled and states > 500:
                    self._refuse_escape(boundary)
            elif len(boundary):
                change = _distance(answer.log_value, previous.log_value)
                error = max(change, error)
                # Add the changes still to come, as a geometric series with the last ratio.
                if change > TOLERANCE / 10:
                    ratio = change / previous_change if change < previous_change else 1.0
                    error = error / (1 - ratio) if ratio < 1 else math.inf
                # Bound the excursions once the answer is good enough to accept. Also do so at the
                # first answer, so that a model which no truncation can solve is refused early.
                if previous.log_value is None or error <= _LOOSEST_TOLERANCE:
                    error += self._excursion_error(projection, boundary, answer, quantity)
                previous_change = change
            previous = answer
            if error <= TOLERANCE:
                break
        if not error <= _LOOSEST_TOLERANCE:
            raise ModelError(
                f"The {quantity} has not settled on the first {states:,} states of the model, and "
                "more are too many to solve. The counts may be large, have a slow tail, or have "
                f"a second mode further out. {_ADVICE}"
            )
        error = float(error) + states * math.ulp(1.0)  # round-off
        return previous.log_value, {"error": error, "states": states}

    def _refuse_escape(self, boundary: Floats) -> None:
        """Raise `ModelError` if the counts drift to infinity beyond a boundary."""
        if self._drift.escapes_to_infinity(boundary):
            raise ModelError(
                "The process can escape to infinity: however large its counts are, they grow on "
                f"average. {_ADVICE}"
            )

    def _excursion_error(
        self, projection: FixationProjection, boundary: Floats, answer: Answer, quantity: str
    ) -> float:
        """The share of an answer that excursions beyond the projection may carry.

        That is the rate at which they begin, times their length, which the drift bounds. It is
        infinite if only a larger projection can tell. Raises `ModelError` if none can.
        """
        if not self._drift.returns_from_afar(boundary, self._max_states):
            self._refuse_escape(boundary)
            raise ModelError(
                f"Large counts do not fall on average, so no truncation can give the {quantity}. "
                "The process may be critical, with an infinite mean time, or have a mode beyond "
                f"{self._max_states:,} states. {_ADVICE}"
            )
        if answer.log_value is None:
            return math.inf
        if quantity == _STATIONARY:
            omitted = projection.omitted_states(answer.solved, self._max_states)
        else:
            omitted = projection.omitted_until_ended(answer.solved, self._max_states)
        duration = self._drift.excursion_time(boundary, omitted, projection.can_fire)
        return duration * answer.exit_rate if duration < math.inf else math.inf


def _distance(found: Any, before: Any) -> float:
    """The distance between two answers that are given as logarithms.

    For numbers it is the relative difference, and for distributions the total variation.
    """
    if found is None or before is None:
        return math.inf
    if np.ndim(found) == 0:
        return 0.0 if found == before else float(abs(found - before))
    gaps = np.zeros(max(len(found), len(before)))
    gaps[: len(found)] += np.exp(found)
    gaps[: len(before)] -= np.exp(before)
    return float(np.abs(gaps).sum() / 2)


def _check_exact(log: bool, method: str, simulation: dict[str, Any]) -> None:
    """Check the options of a question, which may not ask for simulation."""
    check_options(log, method, simulation)
    if method == "simulation":
        raise OptionError(
            "Method 'simulation' needs a model with finitely many states. Use method 'direct', "
            "or simulate(until=...)."
        )
