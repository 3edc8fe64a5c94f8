"""The estimates for one group of rows: the search, the intervals, and what to say about them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist

import numpy as np

from sbmlevo.errors import ModelError, OptionError, SbmlevoError
from sbmlevo.execution.monitor import Monitor, TimeLimitError
from sbmlevo.fitting.likelihood import Likelihood
from sbmlevo.fitting.parameters import Parameter
from sbmlevo.fitting.search import (
    NEGLIGIBLE,
    End,
    HigherPointError,
    Peak,
    Profile,
    Surface,
    maximum,
)
from sbmlevo.fitting.starting_values import Summaries, first_guess
from sbmlevo.master.counts import SMALLEST
from sbmlevo.master.distributions import Solver
from sbmlevo.master.truncation import TooLargeError
from sbmlevo.native.structs import Floats

CONFIDENCE = 0.95

_BOX = math.log(1e12)  # how far the search may take a coordinate from its start
_RESTARTS = 6  # from a higher point that a profile has found


def quantile(confidence: float) -> float:
    """The z for a two-sided interval."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


class Estimation:
    """The log-likelihood of some rows in the coordinates of some parameters, and its maximum.

    Its methods need a solver, which `working` provides. `search` sets the attributes.

    Attributes:
        start: Where the search began.
        peak: Where it ended.
        profiles: That of each parameter.
        estimates: The value of each parameter.
        doubts: What the user must be warned of.
    """

    start: Floats
    peak: Peak
    profiles: list[Profile]
    estimates: dict[str, float]

    def __init__(self, likelihood: Likelihood, parameters: list[Parameter]) -> None:
        self.likelihood, self.parameters = likelihood, parameters
        self.doubts: list[str] = []
        self.start = np.array([p.coordinate(p.start) for p in parameters])
        self._bounds = np.array(
            [[p.coordinate(p.lower), p.coordinate(p.upper)] for p in parameters]
        )
        self._known: dict[bytes, float] = {}
        self._ends: dict[tuple[int, float], tuple[End, End]] = {}
        self._solver: Solver | None = None
        self._monitor: Monitor | None = None
        self._steps_done = 0

    @contextmanager
    def working(self, monitor: Monitor | None = None) -> Iterator[Solver]:
        """Provide a solver for a while. It may hold many states, so it is not kept."""
        self._monitor = monitor or Monitor(1, progress=False)
        self._solver = Solver(self._monitor)
        try:
            yield self._solver
        finally:
            self._solver = self._monitor = None

    @property
    def surface(self) -> Surface:
        """The log-likelihood, within the bounds and not too far from the start."""
        lower, upper = self._bounds.T
        box = np.maximum(lower, self.start - _BOX), np.minimum(upper, self.start + _BOX)
        return Surface(self.log_likelihood, *box)

    def values(self, x: Floats) -> dict[str, float]:
        """The parameters at some coordinates."""
        return {p.name: p.value(c) for p, c in zip(self.parameters, x.tolist(), strict=True)}

    def log_likelihood(self, x: Floats) -> float:
        """The log-likelihood at some coordinates, as `search.py` takes it."""
        assert self._solver and self._monitor
        if (key := x.tobytes()) not in self._known:
            self._monitor.report(0, self._steps_done, f"{len(self._known):,} likelihoods")
            try:
                value = self.likelihood.probabilities(self.values(x), self._solver).logs.sum()
            except TimeLimitError:
                raise
            except SbmlevoError as error:
                is_meaningless = isinstance(error, ModelError) and not isinstance(
                    error, TooLargeError
                )
                value = -math.inf if is_meaningless else math.nan
            self._known[key] = float(value)
        return self._known[key]

    def search(self) -> None:
        """Find the maximum and the intervals. That is 1 + 2·parameters steps of progress."""
        x = self.start = self._first_point()
        z = quantile(CONFIDENCE)
        for _ in range(_RESTARTS):
            self.peak, self._ends = maximum(self.surface, x), {}
            indices = range(len(x))
            self.profiles = [Profile(self.surface, self.peak, self.start, i) for i in indices]
            try:
                for index in indices:
                    self._steps_done = 1 + 2 * index
                    self._ends_of(index, z)
            except HigherPointError as higher:
                x = higher.x
            else:
                break
        else:
            self.peak = self.peak._replace(x=x, value=self.log_likelihood(x), converged=False)
            self.profiles = []
        self._conclude(z)

    def _first_point(self) -> Floats:
        """Coordinates with a finite likelihood. If there are none, raise what is wrong."""
        assert self._solver and self._monitor
        summaries = Summaries(self.likelihood, self._solver, self._monitor)
        _, lower, upper = self.surface
        self._require_solvable()
        guess = first_guess(lambda x: summaries.residuals(self.values(x)), self.start, lower, upper)
        shifts = [
            sign * math.log(10.0**k) * unit
            for k in (1, 3)
            for sign in (-1, 1)
            for unit in np.eye(len(guess))
        ]
        for x in (guess, self.start, *(np.clip(self.start + s, lower, upper) for s in shifts)):
            if math.isfinite(self.log_likelihood(x)):
                return x
        self._require_possible(self.values(guess))
        raise AssertionError("a likelihood that is not finite has a cause")

    def _require_solvable(self) -> None:
        """Refuse a model without an exact distribution, and a parameter that must be whole."""
        assert self._solver
        self.likelihood.require_solvable(self.values(self.start), self._solver)
        for parameter, step in zip(self.parameters, 1e-5 * np.eye(len(self.start)), strict=True):
            errors = []
            for near in (self.start - step, self.start + step):
                try:
                    self.likelihood.require_solvable(self.values(near), self._solver)
                except ModelError as error:
                    errors.append(error)
            if len(errors) == 2:
                raise OptionError(
                    f"'{parameter.name}' cannot be estimated, since it cannot be changed by a "
                    f"little. {errors[0]}"
                )

    def _require_possible(self, estimates: dict[str, float]) -> None:
        """Raise the error for a row that the model cannot give, and warn of an inaccurate one."""
        assert self._solver
        found, rows = self.likelihood.probabilities(estimates, self._solver), self.likelihood.rows
        is_lost = (found.logs <= found.log_errors) & (found.logs < math.log(SMALLEST))
        for index in np.flatnonzero(is_lost)[:1]:
            how = "cannot" if found.logs[index] == -math.inf else "can hardly or not at all"
            earlier = " after the earlier rows of its series" if self.likelihood.series else ""
            raise ModelError(
                f"In {rows[index].place}, the model {how} give "
                f"{', '.join(map(str, rows[index].observation))}{earlier}. Check that row, the "
                "model's initial counts, and which species is observed."
            )
        for index in np.flatnonzero(found.log_errors > found.logs + math.log(10 * NEGLIGIBLE))[:1]:
            self.doubts.append(
                f"The probability of {rows[index].place} could not be computed accurately, so the "
                "estimates may be off."
            )

    def _ends_of(self, index: int, z: float) -> tuple[End, End]:
        if (index, z) not in self._ends:
            self._ends[index, z] = self.profiles[index].end(z, -1), self.profiles[index].end(z, 1)
        return self._ends[index, z]

    def interval(self, index: int, z: float) -> tuple[float, float]:
        """The interval of a parameter. An end that the data do not bound is the parameter's own."""
        parameter = self.parameters[index]
        if not self.profiles:
            return parameter.lower, parameter.upper
        try:
            low, high = self._ends_of(index, z)
        except HigherPointError:
            raise ModelError(
                f"The profile of '{parameter.name}' has a higher maximum further out. Fit again "
                "from other starting values."
            ) from None
        return (
            parameter.value(low.position) if low.is_crossing else parameter.lower,
            parameter.value(high.position) if high.is_crossing else parameter.upper,
        )

    @property
    def converged(self) -> bool:
        """Whether the search has converged, at the maximum and along the profiles."""
        return self.peak.converged and all(profile.converged for profile in self.profiles)

    def _conclude(self, z: float) -> None:
        """Set the estimates, which may be on a limit, and the doubts."""
        self.estimates = self.values(self.peak.x)
        for index, profile in enumerate(self.profiles):
            parameter, ends = self.parameters[index], self._ends_of(index, z)
            is_level = [
                not end.is_crossing and profile.at(end.position) > self.peak.value - NEGLIGIBLE
                for end in ends
            ]
            # The estimate is on a limit if the profile is level all the way to only that one.
            limit = parameter.upper if is_level[1] else parameter.lower
            is_on_limit = is_level[0] != is_level[1]
            is_on_limit = is_on_limit and (
                math.isinf(limit) or self._can_take(parameter.name, limit)
            )
            if is_on_limit and math.isfinite(limit):
                self.estimates[parameter.name] = limit
            self.doubts += _doubts_of(parameter, ends, limit if is_on_limit else None)
        self._require_possible(self.estimates)
        if not self.converged:
            self.doubts.append(
                "The search did not converge, so the estimates and their intervals may be wrong. "
                "Try other starting values, give bounds, or estimate fewer parameters."
            )

    def _can_take(self, name: str, limit: float) -> bool:
        """Whether a parameter can be put on a limit without any loss of likelihood."""
        assert self._solver
        try:
            found = self.likelihood.probabilities(self.estimates | {name: limit}, self._solver)
        except ModelError:
            return False
        return bool(found.logs.sum() > self.peak.value - 10 * NEGLIGIBLE)


def _doubts_of(parameter: Parameter, ends: tuple[End, End], limit: float | None) -> list[str]:
    """The warning, if any, for a parameter with these ends, whose estimate may be on a limit."""
    name, sentences = parameter.name, []
    if limit is not None and math.isfinite(limit):
        sentences.append(f"The estimate of '{name}' is on its limit, {limit:g}.")
    elif limit is not None:
        sentences.append(
            f"The estimate of '{name}' is on a limit: the further out, the better it fits, so the "
            "value that is given is arbitrary."
        )
    sides = [
        side for side, end in zip(("below", "above"), ends, strict=True) if not end.is_crossing
    ]
    if sides:
        sentences.append(f"The data do not bound '{name}' from {' or from '.join(sides)}.")
    sentences += [
        f"The model is too large to solve beyond {name} = {parameter.value(end.position):.3g}, so "
        "the interval is left open there."
        for end in ends
        if end.is_cut_short
    ]
    return [" ".join(sentences)] if sentences else []
