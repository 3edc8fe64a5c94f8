"""Integrating the backward equations of a branching process, with control of the error.

`extrapolation.py` has the equations and takes one step. This file chooses the steps, and switches
to the implicit rule where the equations are stiff. SciPy's solvers take ten times as long on them,
since they return to Python for every derivative.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import RunError
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.bundles import POINTS, SHAPE
from sbmlevo.master.extrapolation import ONE, SCRATCH, SQUARE, Step, Terms, take_step
from sbmlevo.native.formulas import starts
from sbmlevo.native.structs import Floats, Ints

TOLERANCE = 1e-10  # the estimated relative error of a step; the true one is far smaller
ROUND_OFF = 1e-14  # the relative error in a solution that is not an analytic function of z
FLOOR = 1e-60  # below this, a difference has only the absolute error TOLERANCE * FLOOR

_REAL, _IMAGINARY = 0, 1
_EXPLICIT, _IMPLICIT = (2, 4, 6, 8, 10, 12), (2, 6, 10, 14, 22, 34)  # the substeps of the rules
_MANY_STEPS = 100  # if more than these are left, the implicit rule is worth its cost
_STABLE = 2.5  # a step times the total rate of a type, up to which the explicit rule is stable
_LARGEST = 1e100  # a solution has diverged when it passes this
_FASTEST_GROWTH = 1e4  # or when its rate of growth, times the time so far, passes this
_RESOLUTION = 1e-9  # a step that is this share of the time is short
_SLIGHT = 1e-7  # and little happens in it if it has no more reactions for each individual

# The model's rates: a matrix with one row if they are constant. Otherwise a function that gives a
# row for each of some times, which count from where the integration begins.
Rates = Floats | Callable[[Floats], Floats]


class Term(NamedTuple):
    """One term of the equations. Its rate is `weight` times one of the model's rates."""

    parent: int
    kind: int  # REPLACES, STAYS or ADDS, from `extrapolation`
    offspring: Mapping[int, int]  # the number of each type
    rate: int  # the index of that rate
    weight: float = 1.0


def _binary_product(offspring: Mapping[int, int]) -> list[int]:
    """Write a product of powers as factors and squarings: F₀⁵·F₁ is [0, SQUARE, SQUARE, 0, 1]."""
    factors: list[int] = []
    for bit in reversed(range(max(offspring.values(), default=0).bit_length())):
        if factors:
            factors.append(SQUARE)
        factors += [j for j, number in offspring.items() if number >> bit & 1]
    return factors


class Equations:
    """The terms for some types, in the form that the kernel reads.

    `is_random` is false for a type that follows its mean. Its reference stays at 1.
    """

    def __init__(self, is_random: Any, terms: Sequence[Term]) -> None:
        products = [_binary_product(term.offspring) for term in terms]
        self.is_random = is_random
        self.table = Terms(
            types=len(is_random),
            parent=[term.parent for term in terms],
            kind=[term.kind for term in terms],
            offspring_start=starts(products),
            offspring=[factor for product in products for factor in product],
        )
        self._rates = np.array([term.rate for term in terms], int)
        self._weights = np.array([term.weight for term in terms])

    def term_rates(self, rates: Floats) -> Floats:
        """The rate of each term, from those of the model. Both have a row for each time."""
        return rates[:, self._rates] * self._weights


class _Rule(NamedTuple):
    """The constants of an extrapolated midpoint rule."""

    substeps: Ints
    weights: Floats
    error_weights: Floats
    nodes: Floats  # the times at which the derivatives are needed, as shares of the step


@functools.cache
def _rule(substeps: tuple[int, ...]) -> _Rule:
    """The error of the midpoint rule is a series in h², which is extrapolated to h = 0."""

    def weights(used: tuple[int, ...]) -> Floats:
        lagrange = {n: math.prod(n * n / (n * n - m * m) for m in used if m != n) for n in used}
        return np.array([lagrange.get(n, 0.0) for n in substeps])

    nodes = np.array([0.0, *(done / n for n in substeps for done in range(1, n + 1))])
    best = weights(substeps)
    return _Rule(np.array(substeps), best, best - weights(substeps[1:]), nodes)


class Solution:
    """The differences and the reference of each type at some points, as time goes on.

    A reference other than 1 is integrated twice: as itself, and in one more group of points as its
    difference from 1. After each step, the second corrects the first wherever that is near 1.

    Args:
        equations: The equations.
        differences: Their first values, as types by points.
        shortfall: By type, 1 less the first value of the reference; None if that is always 1.
        monitor: It is told of every step, so that a time limit holds.
        may_diverge: Whether a point may go to infinity. It is then marked in `has_diverged`.
        peak_share: An unknown that has fallen below this share of its peak no longer matters.
    """

    def __init__(
        self,
        equations: Equations,
        differences: Any,
        shortfall: Floats | None,
        monitor: Monitor,
        *,
        may_diverge: bool = False,
        peak_share: float = 0.0,
    ) -> None:
        types, self._points = differences.shape
        self.has_reference = shortfall is not None
        groups = -(-self._points // POINTS) + self.has_reference
        self._equations, self._monitor = equations, monitor
        self._may_diverge, self._peak_share = may_diverge, peak_share
        self.has_diverged = np.zeros(self._points, bool)
        # By group of points, difference or reference, and type: a bundle.
        shape = groups, 2, types, *SHAPE
        vectors = ("state", "first_slope", "slope", "increment", "change", "error")
        self._step = Step(
            terms=equations.table,
            size=2 * types if self.has_reference else types,
            before=np.zeros(shape),
            after=np.zeros(shape),
            floors=np.full(shape, FLOOR),
            errors=np.zeros(groups * POINTS),
            jacobian=np.zeros((2, types, types, *SHAPE)),
            factors=np.zeros((2, types, types, *SHAPE)),
            scratch=np.zeros((SCRATCH, *SHAPE)),
            **{name: np.zeros(shape[1:]) for name in vectors},
        )
        self._step.scratch[ONE, :, _REAL] = 1.0
        self._length = math.inf  # of the next step to try
        self._use_rule(is_stiff=False)
        if shortfall is None:
            shortfall = np.zeros(types)
        self.set(differences, 1 - shortfall, shortfall)

    def set(self, differences: Any, reference: Floats, shortfall: Floats) -> None:
        """Replace the present values."""
        values, types = self._step.before, len(reference)
        padded = np.zeros((types, len(values) * POINTS), complex)
        padded[:, : self._points] = differences
        by_group = padded.reshape(types, len(values), SHAPE[0], -1).swapaxes(0, 1)
        values[:, 0, ..., _REAL, :], values[:, 0, ..., _IMAGINARY, :] = by_group.real, by_group.imag
        values[:, 1, ..., _REAL, :] = reference[:, None, None]
        if self.has_reference:
            values[-1, 0, ..., _REAL, :] = -shortfall[:, None, None]
            values[-1, 1, ..., _REAL, :] = 1.0

    def _unpacked(self, values: Floats) -> Any:
        numbers = values[:, 0, ..., _REAL, :] + 1j * values[:, 0, ..., _IMAGINARY, :]
        return numbers.swapaxes(0, 1).reshape(values.shape[2], -1)[:, : self._points]

    @property
    def differences(self) -> Any:
        """The present differences, as types by points."""
        return self._unpacked(self._step.before)

    @property
    def reference(self) -> Floats:
        """The present reference, by type."""
        return self._step.before[0, 1, :, 0, _REAL, 0].copy()

    @property
    def shortfall(self) -> Floats:
        """1 less the present reference, by type."""
        return -self._step.before[-1, 0, :, 0, _REAL, 0] * self.has_reference

    def _use_rule(self, is_stiff: bool) -> None:
        step, self._rule = self._step, _rule(_IMPLICIT if is_stiff else _EXPLICIT)
        # The implicit rule's estimate of its error is the less cautious one.
        self._tolerance = TOLERANCE / 10 if is_stiff else TOLERANCE
        step.is_stiff, step.least_share = is_stiff, 10 * ROUND_OFF / self._tolerance
        step.substeps, step.weights, step.error_weights, _ = self._rule

    def advance(self, start: float, end: float, rates: Rates) -> None:
        """Integrate over some time, as `steps` does."""
        for _ in self.steps(start, end, rates):
            pass

    def steps(self, start: float, end: float, rates: Rates) -> Iterator[tuple[float, float]]:
        """Integrate over the time between two others, forward or backward as the `rates` have it.

        Before each step is made, yield the time so far and its length.
        """
        duration = end - start
        step, elapsed, self._rates = self._step, 0.0, rates
        shortest = min(_RESOLUTION * end, duration / 30) if callable(rates) else 0.0
        self._load_rates(rates(np.zeros(1)) if callable(rates) else rates)
        if self._length == math.inf and self._fastest:
            self._length = 0.3 / self._fastest
        while elapsed < duration:
            self._monitor.tick()
            length = min(self._length, duration - elapsed)
            self._attempt(elapsed, length)
            if self._may_diverge and self._drop(np.isinf(step.errors[: self._points])):
                continue
            error = float(step.errors.max()) / self._tolerance
            # Rates see the time only to its round-off. That can spoil a relative error, as in a
            # difference that starts at 0, so a short step in which little happens is accepted.
            is_slight = length <= shortest and length * self._fastest < _SLIGHT
            if is_slight and error < 0.5 / self._tolerance:
                error = min(error, 0.1)
            if error <= 1:
                yield elapsed, length
                elapsed = duration if length == duration - elapsed else elapsed + length
                self._accept(elapsed, length)
            elif error == math.inf or length < max(1e-15 * elapsed, 1e-300):
                raise RunError(
                    "The generating function cannot be integrated: a rate or the mean of a count "
                    "is too large for a float."
                )
            # The estimated error is of order 2k - 1 for k rules.
            factor = 0.85 * (error + 1e-30) ** (-1 / (2 * len(self._rule.substeps) - 1))
            if error > 1 or length == self._length:
                self._length = length * min(max(factor, 0.1), 4.0)
            is_long = step.is_stiff or duration - elapsed > _MANY_STEPS * self._length
            is_stiff = is_long and self._length * self._fastest > _STABLE
            if is_stiff != bool(step.is_stiff):
                self._use_rule(is_stiff)

    def _attempt(self, elapsed: float, length: float) -> None:
        if callable(self._rates):
            self._load_rates(self._rates(elapsed + length * self._rule.nodes))
        self._step.length = length
        take_step(self._step)

    def _load_rates(self, rates: Floats) -> None:
        """Give the kernel the model's rates at one time, or at each node of a step."""
        step = self._step
        step.rates = by_term = self._equations.term_rates(rates)
        step.rate_stride = by_term.shape[1] if len(rates) > 1 else 0
        self._fastest = float(np.bincount(step.terms.parent, by_term.max(axis=0)).max(initial=0.0))

    def after(self, elapsed: float, length: float) -> Floats:
        """The real differences at the first point, after a step that `steps` has yielded.

        The step may also be made shorter, and then the integration cannot go on.
        """
        if length != self._step.length:
            self._attempt(elapsed, length)
        return self._step.after[0, 0, :, 0, _REAL, 0]

    def _accept(self, elapsed: float, length: float) -> None:
        step = self._step
        diverges = None
        if self._may_diverge:
            old, new = (1 + np.abs(self._unpacked(x)) for x in (step.before, step.after))
            growth = np.log(new / old) / length * elapsed
            diverges = ((new > _LARGEST) | (growth > _FASTEST_GROWTH)).any(axis=0)
        step.before[...] = step.after
        if self.has_reference:
            is_near_one = ((shortfall := self.shortfall) < 0.5) & self._equations.is_random
            references = step.before[:-1, 1, ..., _REAL, :]
            references[:, is_near_one] = 1 - shortfall[is_near_one, None, None]
        if self._peak_share:
            np.maximum(step.floors, self._peak_share * np.abs(step.after), out=step.floors)
        if diverges is not None:
            self._drop(diverges)

    def _drop(self, points: Any) -> bool:
        """Mark some points as diverged, and set them to the reference. False if there are none."""
        if not (points := points & ~self.has_diverged).any():
            return False
        self.has_diverged |= points
        self.set(np.where(points, 0.0, self.differences), self.reference, self.shortfall)
        return True
