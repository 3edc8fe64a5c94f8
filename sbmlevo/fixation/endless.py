"""Networks with endless states, solved on truncations that grow until the answer has settled."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sbmlevo import checks
from sbmlevo.engine.states import RateTable
from sbmlevo.errors import ModelError, OptionError, RunError
from sbmlevo.fixation.chain import (
    PROBABILITY,
    TIME,
    Chain,
    NeverEndsError,
    UndefinedError,
    _check_method,
    _check_switch,
)
from sbmlevo.fixation.outskirts import Outskirts
from sbmlevo.fixation.truncation import Goal, Truncation
from sbmlevo.native.structs import Floats

TOLERANCE = 1e-10
_LOOSEST = 1e-6  # what is still returned from the largest truncation
_FIRST_STATES = 64
_STATIONARY = "stationary distribution"
_ADVICE = (
    "Bound it with a condition, as in fixed='X >= 1000', or estimate it by simulation: "
    "simulate(until=...) stops each run."
)


class Truncated(float):
    """A number from a truncation, with its relative `error` and the number of `states`."""

    error: float
    states: int


class TruncatedArray(np.ndarray[Any, Any]):
    """A distribution from a truncation, with its `error` in total variation and its `states`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_facts, (np.asarray(self), vars(self))


def _with_facts(value: Any, facts: dict[str, Any]) -> Any:
    answer = value.view(TruncatedArray) if isinstance(value, np.ndarray) else Truncated(value)
    vars(answer).update(facts)
    return answer


class EndlessChain(Chain):
    """A network with more states than can be listed. Its `size` is the highest count so far."""

    time_unit = "time"
    _title = "truncated states of a model"

    def __init__(self, table: RateTable, start: Floats, goal: Goal, most: int) -> None:
        self._table, self._origin, self._goal, self._most = table, start, goal, most
        self._outskirts = Outskirts(table, start, most)
        self._made: dict[int, Truncation] = {}
        self.start = int(start[goal.column])
        self.size = goal.top or self.start

    def stationary_distribution(
        self, method: str = "direct", *, log: bool = False, **simulation: Any
    ) -> Floats:
        """The long-run probability of 0, 1, ... mutants, as far as the truncation goes."""
        _check_exact(log, method, simulation)
        if self._goal.condition is not None:  # in the long run, the model goes on past it
            goal = self._goal._replace(condition=None)
            free = EndlessChain(self._table, self._origin, goal, self._most)
            return free.stationary_distribution(log=log)
        logs, facts = self._settle(_STATIONARY, Truncation.log_stationary)
        shares: Floats = _with_facts(logs if log else np.exp(logs), facts)
        return shares

    def _answer(
        self, quantity: str, log: bool, method: str, start: object, simulation: dict[str, Any]
    ) -> float:
        _check_exact(log, method, simulation)
        self._states_with(checks.whole("start", self.start if start is None else start))
        self._require_absorbing()
        if quantity != TIME and self._goal.condition is None and self._goal.top is None:
            raise UndefinedError(
                "No conservation law limits the species, so it has no count at which it is "
                "fixed; its fixation time is the time until it is lost, or stops changing. Say "
                "what fixation means with a condition, as in fixed='Res == 0'."
            )
        logarithm, facts = self._settle(quantity, lambda part: part.log_answer(quantity))
        if not log and 708 < abs(logarithm) < math.inf:
            raise RunError(
                f"The {quantity} is e^{logarithm:.6g}, which a float cannot hold. Ask for its "
                "logarithm: log=True."
            )
        value: float = _with_facts(logarithm if log else math.exp(logarithm), facts)
        return value

    def _states_with(self, count: int) -> Any:
        if count != self.start:
            raise OptionError(
                "One count does not fix this model's state. Set its start with with_values."
            )
        return 0

    def _require_absorbing(self) -> None:
        if self._goal.condition is not None:
            return
        for part in self._truncations():
            if part.ends.any():
                return
            if part.always_changes():
                if len(edge := part.edge(ending=True)):
                    self._refuse_escape(*self._look(edge)[1:])
                break
        raise NeverEndsError(
            "In this model the count goes on changing, so the species is not fixed or lost for "
            "good. Ask for the stationary distribution, or say what fixation means with a "
            "condition, as in fixed='Res == 0'."
        )

    def _truncations(self) -> Iterator[Truncation]:
        count = _FIRST_STATES
        while count <= max(self._most, _FIRST_STATES):
            if count not in self._made:
                self._made[count] = Truncation(self._table, self._origin, self._goal, count)
            if not self._made[count].is_solvable():
                return
            self.size = max(self.size, int(self._made[count].counts.max()))
            yield self._made[count]
            count *= 2

    def _settle(
        self, quantity: str, solve: Callable[[Truncation], tuple[Any, float]]
    ) -> tuple[Any, dict[str, Any]]:
        """The logarithm of the answer, and what is known of its error.

        A probability needs only the chance of leaving the truncation. Times and distributions
        also depend on how long the process stays outside, however seldom it gets there.
        """
        before, left_before, change_before, error, states = None, math.inf, math.inf, math.inf, 0
        for part in self._truncations():
            (found, left), states = solve(part), len(part.counts)
            edge = part.edge(ending=quantity != _STATIONARY)
            if not len(edge):
                error = left
            elif quantity == PROBABILITY:
                error = left
                if left > TOLERANCE and 0.999 * left_before < left < math.inf and states > 500:
                    self._refuse_escape(*self._look(edge)[1:])
            else:
                change = _distance(found, before)
                error = max(change, left)
                if (
                    change > TOLERANCE / 10
                ):  # the changes still to come, if they shrink as the last did
                    ratio = change / change_before if change < change_before else 1.0
                    error = error / (1 - ratio) if ratio < 1 else math.inf
                if before is None or error <= _LOOSEST:
                    error += self._error_outside(part, edge, found, quantity)
                change_before = change
            before, left_before = found, left
            if error <= TOLERANCE:
                break
        if not error <= _LOOSEST:
            raise ModelError(
                f"The {quantity} has not settled on the first {states:,} states of the model, and "
                "more are too many to solve. The counts may be large, have a slow tail, or have "
                f"a second mode further out. {_ADVICE}"
            )
        return before, {"error": float(error) + states * math.ulp(1.0), "states": states}

    def _look(self, edge: Floats) -> tuple[Floats, Floats, Floats]:
        """States beyond the truncation in which the process goes on, their rates and distances."""
        states, distances = self._outskirts.probes(edge)
        going = ~self._goal.holds(self._table, states)
        return states[going], self._table(states[going]), distances[going]

    def _refuse_escape(self, rates: Floats, distances: Floats) -> None:
        if self._outskirts.escapes(rates, distances):
            raise ModelError(
                "The process can escape to infinity: however large its counts are, they grow on "
                f"average. {_ADVICE}"
            )

    def _error_outside(self, part: Truncation, edge: Floats, found: Any, quantity: str) -> float:
        """The share of the answer that excursions beyond the truncation may carry."""
        states, rates, distances = self._look(edge)
        pull, far = self._outskirts.pull(states, rates), distances > self._most
        if not pull and not self._outskirts.pull(states[far], rates[far]):
            self._refuse_escape(rates, distances)
            raise ModelError(
                f"Large counts do not fall on average, so no truncation can give the {quantity}. "
                "The process may be critical, with an infinite mean time, or have a mode beyond "
                f"{self._most:,} states. {_ADVICE}"
            )
        if not pull or found is None or (rates.any(axis=0) & ~part.fired).any():
            return math.inf
        if len(strays := part.strays(self._most, ending=quantity != _STATIONARY)):
            states, rates = np.vstack([states, strays]), np.vstack([rates, self._table(strays)])
            if not (pull := self._outskirts.pull(states, rates)):
                return math.inf
        excursion = np.abs(self._table.changes).sum(axis=1).max() / pull
        return float(excursion * part.leak)


def _distance(found: Any, before: Any) -> float:
    """Between answers given as logarithms: relative, or for distributions the total variation."""
    if found is None or before is None:
        return math.inf
    if np.ndim(found) == 0:
        return 0.0 if found == before else float(abs(found - before))
    gaps = np.zeros(max(len(found), len(before)))
    gaps[: len(found)] += np.exp(found)
    gaps[: len(before)] -= np.exp(before)
    return float(np.abs(gaps).sum() / 2)


def _check_exact(log: bool, method: str, simulation: dict[str, Any]) -> None:
    _check_switch("log", log)
    _check_method(method, simulation)
    if method == "simulation":
        raise OptionError(
            "Method 'simulation' needs a model with finitely many states. Use method 'direct', "
            "or simulate(until=...)."
        )
