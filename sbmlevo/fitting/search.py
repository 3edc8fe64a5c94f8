"""The maximum of a log-likelihood within a box, and its profiles. SciPy's SLSQP does the climbing.

A *profile* is the largest log-likelihood that is possible for each value of one quantity. Its
confidence interval ends where it has fallen by z²/2, with z the normal quantile (Wilks' theorem).

The coordinates are logarithms, in which a ridge such as a·b = constant is straight. But data on
growth fix birth - death, and that ridge is straight in the parameters themselves. So steps are
taken on whichever `Scale` suits the flattest direction.

The log-likelihood is -inf where the model has no meaning, and NaN where it is too large to solve.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.native.structs import Floats

NEGLIGIBLE = 1e-4  # a difference in the log-likelihood

_CURVATURE_STEP = 0.01  # in the coordinates
_NARROW = 1e3  # the ratio of the curvatures across and along a ridge that needs the right scale
_GRADIENT_STEP = 1e-4  # in standard errors
_TRUST = 2.5  # how far one call of SLSQP may move a coordinate
_LINEAR_TRUST = 6.5
_ROUNDS = 30
_RANGE = math.log(1e6)  # how far a profile is followed
_HALVINGS = 12  # of a step, before the edge of the meaningful values is taken to be found
_ROOT_ERROR = 2e-4  # in z


class Surface(NamedTuple):
    """A log-likelihood as a function of the coordinates, and the box in which they must stay."""

    function: Callable[[Floats], float]
    lower: Floats
    upper: Floats


class Scale(NamedTuple):
    """How a step d moves the coordinates: by d or, on the linear scale, by ln(1 + d)."""

    is_linear: bool = False

    def shift(self, step: Any) -> Any:
        """The change in the coordinates for a step."""
        return np.log1p(np.maximum(step, -0.999)) if self.is_linear else step

    def step(self, shift: Any) -> Any:
        """The step for a change in the coordinates."""
        return np.expm1(shift) if self.is_linear else shift


class Peak(NamedTuple):
    """A maximum. `curvature` is minus the Hessian near it, made positive definite."""

    x: Floats
    value: float
    curvature: Floats
    scale: Scale
    converged: bool


class HigherPointError(Exception):
    """A profile has found coordinates `x` that are better than the peak. Users never see it."""

    def __init__(self, x: Floats) -> None:
        self.x = x


def _bend(function: Callable[[Floats], float], x: Floats, step: Floats, scale: Scale) -> float:
    """Minus the second difference for a step; NaN if the model has no value there."""
    bend = 2 * function(x) - function(x + scale.shift(step)) - function(x + scale.shift(-step))
    return bend if math.isfinite(bend) else math.nan


def _curvature(
    function: Callable[[Floats], float], x: Floats, steps: Floats, scale: Scale
) -> Floats:
    """Minus the Hessian, from differences along the rows of `steps`.

    No eigenvalue is below 1, so that a step in a flat direction has a limit too.
    """
    matrix = np.diag([_bend(function, x, step, scale) for step in steps])
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        both = _bend(function, x, steps[i] + steps[j], scale)
        matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
    inverse = np.linalg.inv(steps)
    values, vectors = np.linalg.eigh(inverse @ np.nan_to_num(matrix) @ inverse.T)
    return (vectors * np.maximum(np.abs(values), 1.0)) @ vectors.T


def _local_shape(function: Callable[[Floats], float], x: Floats) -> tuple[Floats, Scale]:
    """The curvature at a point, and the scale on which a ridge there is the straighter."""
    curvature = _curvature(function, x, _CURVATURE_STEP * np.eye(len(x)), Scale())
    values, vectors = np.linalg.eigh(curvature)
    if values[-1] < _NARROW * values[0]:
        return curvature, Scale()
    lengths = np.minimum(0.3 / np.sqrt(values), 10 * _CURVATURE_STEP)
    steps = (vectors * lengths).T  # the first is along the ridge
    on_log, on_linear = (abs(_bend(function, x, steps[0], Scale(flag))) for flag in (False, True))
    scale = Scale(is_linear=on_linear < on_log / 2)
    return _curvature(function, x, steps, scale), scale


def _scaled(directions: Floats, curvature: Floats) -> Floats:
    """A basis for some directions, as columns, in which the curvature is the identity."""
    values, vectors = np.linalg.eigh(directions.T @ curvature @ directions)
    return directions @ vectors / np.sqrt(values)


def _climb(
    surface: Surface, x: Floats, basis: Floats, scale: Scale, accuracy: float
) -> tuple[Floats, bool]:
    """Maximise over the steps basis·w from x. Also says whether that is a maximum."""
    from scipy.optimize import minimize

    # On the linear scale, a parameter can come near to 0 in one step.
    lowest, highest = x - (_LINEAR_TRUST if scale.is_linear else _TRUST), x + _TRUST
    lower, upper = np.maximum(surface.lower, lowest), np.minimum(surface.upper, highest)
    first = surface.function(x)
    best: list[Any] = [first, x]

    def loss(w: Floats) -> float:
        value = surface.function(point := np.clip(x + scale.shift(basis @ w), lower, upper))
        if value > best[0]:
            best[:] = value, point
        return first - value if math.isfinite(value) else 1e3 + abs(first)

    def gradient(w: Floats) -> Floats:
        point = np.clip(x + scale.shift(basis @ w), lower, upper)
        here, slopes = surface.function(point), np.zeros(len(w))
        for i, direction in enumerate(basis.T):
            for length in (_GRADIENT_STEP, -_GRADIENT_STEP):
                near = x + scale.shift(scale.step(point - x) + length * direction)
                if math.isfinite(slope := (here - surface.function(near)) / length):
                    slopes[i] = slope
                    break
        return slopes

    sides, room = (
        np.vstack([basis, -basis]),
        np.append(-scale.step(lower - x), scale.step(upper - x)),
    )
    box = {"type": "ineq", "fun": lambda w: sides @ w + room, "jac": lambda _: sides}
    options = {"ftol": accuracy, "maxiter": 8 + 4 * basis.shape[1]}  # then the shape is renewed
    start = np.zeros(basis.shape[1])
    solved = minimize(loss, start, jac=gradient, method="SLSQP", constraints=box, options=options)
    has_room = (np.minimum(best[1] - lowest, highest - best[1]) > 0.01).all()
    return best[1], (solved.success and has_room) or best[0] - first < accuracy


def maximum(surface: Surface, x: Floats) -> Peak:
    """The maximum that is reached from a point with a finite log-likelihood."""
    for _ in range(_ROUNDS):
        before, (curvature, scale) = surface.function(x), _local_shape(surface.function, x)
        x, is_done = _climb(surface, x, _scaled(np.eye(len(x)), curvature), scale, 1e-7)
        # After a long way, the curvature is no longer that at the maximum.
        if is_done := is_done and surface.function(x) - before < 2:
            break
    return Peak(x, surface.function(x), curvature, scale, is_done)


class End(NamedTuple):
    """Where a profile was left on one side."""

    position: float
    is_crossing: bool  # whether it has fallen far enough there, or the model has lost its meaning
    is_cut_short: bool = False  # whether the model was too large to solve beyond it


class Profile:
    """The profile of coordinate `index`, or of its difference from coordinate `minus`.

    Attributes:
        points: The log-likelihood and the coordinates at each position that has been visited.
        converged: Whether the search has converged at all of them.
    """

    def __init__(
        self, surface: Surface, peak: Peak, start: Floats, index: int, minus: int | None = None
    ) -> None:
        from scipy.linalg import null_space

        self._surface, self._peak, self._index, self._minus = surface, peak, index, minus
        weights = np.eye(len(peak.x))[index]
        self._lowest, self._highest = surface.lower[index], surface.upper[index]
        if minus is not None:
            weights[minus] = -1.0
            self._lowest -= surface.upper[minus]
            self._highest -= surface.lower[minus]
        self.top = float(weights @ peak.x)
        self._lowest = max(self._lowest, min(self.top, weights @ start) - _RANGE)
        self._highest = min(self._highest, max(self.top, weights @ start) + _RANGE)
        self._others = _scaled(null_space(weights[None]), peak.curvature)
        # If the log-likelihood were quadratic, the best point would move along this line.
        response = np.linalg.solve(peak.curvature, weights)
        self._variance = float(weights @ response)
        self._weights, self._tangent = weights, response
        self.points = {self.top: (peak.value, peak.x)}
        self.converged = True

    def at(self, position: float) -> float:
        """The profile at a position. Raises `HigherPointError` if that is above the peak."""
        if position in self.points:
            return self.points[position][0]
        nearest, *others = sorted(self.points, key=lambda known: abs(known - position))
        x, scale = self.points[nearest][1], self._peak.scale
        # The way to go on is told by a point that is not much nearer than the new one, since the
        # other coordinates may be poorly determined.
        far = [known for known in others if abs(known - nearest) > abs(position - nearest) / 4]
        tangent = scale.step(self.points[far[0]][1] - x) if far else self._tangent
        step = tangent * scale.step(position - nearest) / (self._weights @ tangent)
        most = 1 + 2 * abs(position - nearest)
        for guess in (x + np.clip(scale.shift(step), -most, most), x):
            if math.isfinite(value := self._surface.function(x := self._placed(guess, position))):
                break
        else:
            return value
        if self._others.size:
            for _ in range(_ROUNDS):
                x, is_done = _climb(self._surface, x, self._others, scale, 1e-6)
                if is_done:
                    break
            self.converged &= is_done
            value = self._surface.function(x)
        if value > self._peak.value + 10 * NEGLIGIBLE:
            raise HigherPointError(x)
        self.points[position] = value, x
        return value

    def _placed(self, guess: Floats, position: float) -> Floats:
        """A point near a guess that is within the box and has the given position."""
        lower, upper, i, j = self._surface.lower, self._surface.upper, self._index, self._minus
        x = np.clip(guess, lower, upper)
        if j is not None:
            x[j] = np.clip(x[j], lower[i] - position, upper[i] - position)
        x[i] = position + (0.0 if j is None else x[j])
        return x

    def _depth(self, position: float) -> float:
        """The z at which a position is an end of the interval. It is about linear in that."""
        fall = self._peak.value - self.at(position)
        return math.sqrt(2 * max(fall, 0.0)) if math.isfinite(fall) else fall

    def end(self, z: float, sign: int) -> End:
        """Follow the profile down (`sign` -1) or up (1), until it has fallen by z²/2."""
        limit = self._highest if sign > 0 else self._lowest
        inside, depth, last_change = self.top, 0.0, 0.0
        step, halvings = min(z * math.sqrt(self._variance), 1.0), 0
        while sign * (limit - inside) > 1e-9:
            position = inside + sign * min(step, abs(limit - inside))
            new_depth = self._depth(position)
            if not math.isfinite(new_depth):
                step, halvings = abs(position - inside) / 2, halvings + 1
                if math.isnan(new_depth) and halvings > 2:
                    return End(inside, False, is_cut_short=True)
                if halvings > _HALVINGS:
                    return End(inside, True)
                continue
            if new_depth > z - _ROOT_ERROR:
                crossing = self._crossing(z, inside, position)
                if self._depth(crossing) > z - 0.05 or halvings > _HALVINGS:
                    return End(crossing, True)
                # The outer point had a poor start, and was not the profile. Come nearer to it.
                self.points = {p: v for p, v in self.points.items() if sign * (p - crossing) <= 0}
                inside, depth, step, halvings = (
                    crossing,
                    self._depth(crossing),
                    step / 4,
                    halvings + 1,
                )
                continue
            length, change = abs(position - inside), abs(new_depth**2 - depth**2) / 2
            if length > 2 and change < min(10 * NEGLIGIBLE, last_change / 2):
                return End(position, False)  # it levels off
            slope = (new_depth - depth) / length
            step = (z - new_depth) / slope * 1.02 + 1e-3 * length if slope > 0 else math.inf
            step = min(step, length if halvings else 2.5 * length, 5.0)
            inside, depth, last_change = position, new_depth, change
        return End(inside, False)

    def _crossing(self, z: float, inside: float, outside: float) -> float:
        """The position between two others at which the depth is z."""
        from scipy.optimize import brentq

        def excess(position: float) -> float:
            depth = self._depth(position)
            if not math.isfinite(depth):
                return z
            return 0.0 if abs(depth - z) <= _ROOT_ERROR else depth - z

        return float(brentq(excess, inside, outside, xtol=1e-6 * abs(outside - inside)))
