"""Chains in which the number of mutants changes by one at a time."""

from functools import cached_property
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.fixation import recursions
from sbmlevo.fixation.chain import PROBABILITY, TIME, Chain, NeverEndsError, Transitions
from sbmlevo.native.structs import Floats


class BirthDeathChain(Chain):
    """Between the ends, both steps are possible."""

    @cached_property
    def _log_rates(self) -> tuple[Floats, Floats]:
        """Of a step up and a step down, from 0 to `size` mutants."""
        raise NotImplementedError

    @cached_property
    def _exact_work(self) -> float:
        return self.size

    def _log_ratio(self) -> Floats:
        """Of down to up, between the ends."""
        up, down = self._log_rates
        return down[1:-1] - up[1:-1]

    def _leaves_ends(self) -> tuple[bool, bool]:
        up, down = self._log_rates
        return up[0] > -np.inf, down[-1] > -np.inf

    def _require_absorbing(self) -> None:
        require_absorbing(any(self._leaves_ends()))

    def _require_recurrent(self) -> None:
        require_recurrent(any(self._leaves_ends()))

    @cached_property
    def _transitions(self) -> Transitions:
        up, down = self._log_rates
        states = np.arange(self.size + 1)
        fixed = np.zeros(self.size + 1, dtype=np.int64)
        fixed[[0, -1]] = -1, 1
        sources, targets = np.append(states[:-1], states[1:]), np.append(states[1:], states[:-1])
        return Transitions(sources, targets, np.append(up[:-1], down[1:]), states, fixed)

    def _log_exact(self, quantity: str, method: str, start: Any) -> float:
        if method == "matrix":
            return super()._log_exact(quantity, method, start)
        line = recursions.Line(log_ratio=self._log_ratio(), start=start)
        if quantity == PROBABILITY:
            recursions.probability(line)
            return line.log_probability
        line.log_up, line.log_r = self._log_rates[0][1:-1], np.empty(self.size - 1)
        recursions.times(line)
        return line.log_time if quantity == TIME else line.log_conditional_time

    def _log_stationary(self, method: str) -> Floats:
        if method == "matrix":
            return super()._log_stationary(method)
        return recursions.log_stationary(*self._log_rates)


def require_absorbing(mutates: bool) -> None:
    """Refuse to speak of fixation where it does not last."""
    if mutates:
        raise NeverEndsError(
            "With mutation on, no type is ever fixed or lost for good. Set the mutation rate to 0, "
            "or ask for the stationary distribution."
        )


def require_recurrent(mutates: bool) -> None:
    """Refuse a stationary distribution where there are two."""
    if not mutates:
        raise ModelError(
            "Without mutation the population ends in one type or the other, and has no single "
            "stationary distribution. Give a mutation rate, or ask for the fixation probability."
        )
