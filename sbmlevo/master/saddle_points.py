"""Contours through the saddle point, on which even tiny probabilities keep their digits.

For a series f with positive coefficients, coefficient n is at most f(r)/rⁿ for any r > 0: that is
Chernoff's bound. The round-off on a circle is in proportion to this bound, so the best radius is
near its minimum, the saddle point. The same bound limits the aliases. Everything here is worked out
from a table of ln f on the real axis, in which x stands for ln r.
"""

import math
from typing import Any

import numpy as np

from sbmlevo.master.backward_equations import ROUND_OFF
from sbmlevo.master.contours import Contour, series
from sbmlevo.master.counts import AT_LEAST, AT_MOST, EXACTLY
from sbmlevo.master.generating_function import GeneratingFunction
from sbmlevo.native.structs import Floats

_FARTHEST = 80.0  # the largest |x|; a bound that still falls there is below 1e-34
_LOSS = 3.0  # by how much ln of the bound may be above its minimum, for the sake of a smaller M
_ALIAS_MARGIN = 40.0  # by how much ln of the aliases should lie below ln of the bound, at least
_NEW_POINTS = 7  # that a gap in the table gets when it is refined


class ChernoffTable:
    """ln f at some points x, for the series of a relation. It is infinite where f diverges.

    Attributes:
        log_zero: ln G(0), the constant that the series for exact counts leaves out.
    """

    def __init__(self, function: GeneratingFunction, relation: str, largest_index: int) -> None:
        self._function, self._relation = function, relation
        self.log_zero = function(np.array([-math.inf]), from_zero=True).log_reference
        self._x, self._logs = np.zeros(0), np.zeros(0)
        self._is_from_zero = np.zeros(0, bool)  # whether that reference has the less round-off
        octaves = math.ceil(math.log2(32 * (largest_index + 1)))
        self._distances = _FARTHEST / 64 * 0.5 ** np.arange(octaves)
        self._add(-self._distances)

    def _add(self, x: Floats) -> None:
        """Put more points into the table."""
        logs, noise = np.full((2, 2, len(x)), math.inf)  # by reference, 1 or 0, and by point
        # Only the series for P(X > n) and for exact counts reach beyond z = 1. The first is about
        # G - 1, and so is the second out there, so that the reference 0 has nothing to offer.
        inside = x < 0
        wanted = inside | (self._relation != AT_MOST), inside & (self._relation != AT_LEAST)
        for from_zero, chosen in enumerate(wanted):
            if chosen.any():
                values = self._function(x[chosen], bool(from_zero), may_diverge=True)
                is_finite = np.isfinite(values.log_ratio)
                values = values._replace(log_ratio=np.where(is_finite, values.log_ratio, 0))
                log_zero = values.log_reference if from_zero else self.log_zero
                found, errors = series(values, x[chosen] + 0j, self._relation, log_zero)
                if self._relation == EXACTLY and not from_zero and log_zero > -math.inf:
                    errors = np.logaddexp(
                        errors, log_zero + math.log(ROUND_OFF * -log_zero + 1e-300)
                    )
                # With its round-off added, the value is still an upper bound.
                logs[from_zero, chosen] = np.where(
                    is_finite, np.logaddexp(found.real, errors), np.inf
                )
                log_g = (values.log_base + values.log_ratio).real
                noise[from_zero, chosen] = np.where(is_finite, errors - log_g, np.inf)
        is_from_zero = noise[1] < noise[0]
        order = np.argsort(np.append(self._x, x))
        self._x = np.append(self._x, x)[order]
        self._logs = np.append(self._logs, np.where(is_from_zero, logs[1], logs[0]))[order]
        self._is_from_zero = np.append(self._is_from_zero, is_from_zero)[order]

    def log_bounds(self, indices: Any) -> Floats:
        """For each index, ln of the best bound on its coefficient that the table gives."""
        bounds = np.full(len(indices), math.inf)
        for x, log in zip(self._x, self._logs, strict=True):
            np.minimum(bounds, log - x * indices, out=bounds)
        return bounds

    def refine(self, index: int, negligible: float) -> float:
        """Add points until the minimum for an index is well resolved, and return ln of the bound.

        That is -inf if the bound falls without end, since the coefficient is then 0. A bound below
        the logarithm `negligible` is returned as it is.
        """
        while True:
            x, bounds = self._x, self._logs - self._x * index
            best = int(bounds.argmin())
            if bounds[best] == -math.inf:  # the series is 0
                return -math.inf
            # The points beyond z = 1 are slow to find where they diverge, so they are put off.
            if x[-1] < 0 and bounds[-1] < bounds[best] + _ALIAS_MARGIN / 4:
                self._add(self._distances)
                continue
            new: list[Floats] = []
            if best in (0, len(x) - 1):
                inner = 1 if best == 0 else -2
                fall = bounds[inner] - bounds[best]
                # Beyond the last coefficient that is not 0, the slope is 1 or more.
                if abs(x[best]) == _FARTHEST and fall > 0.95 * abs(x[best] - x[inner]):
                    return -math.inf
                if abs(x[best]) < _FARTHEST and fall > 0.25:
                    new.append(x[best] * np.array([2.0, 4.0]))
            if bounds[best] < negligible and not new:
                return float(bounds[best])
            for other in (best - 1, best + 1):
                is_steep = 0 <= other < len(x) and bounds[other] > bounds[best] + 1
                # The bound falls by at most `index` for each unit of x, so a narrow gap will do.
                if is_steep and abs(x[other] - x[best]) * (index + 1) > 0.1:
                    between = np.linspace(x[best], x[other], _NEW_POINTS + 2)[1:-1]
                    new.append(between[np.abs(between) * (index + 1) > 1e-3])
            if not sum(map(len, new)):
                return float(bounds[best])
            self._add(np.concatenate(new))

    def contour_for(self, index: int) -> tuple[Contour, bool]:
        """A contour for an index that has been refined, and whether its reference is z = 0."""
        x, bounds = self._x, self._logs - self._x * index
        best = int(bounds.argmin())
        excess = bounds - bounds[best]
        # The smallest radius within the loss leaves the most room beyond it, where the aliases
        # are bounded. The bound is convex, so it lies below the chord between two points.
        first = max(best, 1)  # a point must remain below it, to bound the aliases on that side
        while first > 1 and excess[first - 1] <= _LOSS and x[best] - x[first] < 2:
            first -= 1
        log_radius = float(x[first])
        if _LOSS < excess[first - 1] < math.inf:
            chord = slice(first, first - 2 if first > 1 else None, -1)
            log_radius = float(np.interp(_LOSS, excess[chord], x[chord]))
        elif first == len(x) - 1 or (first == best and excess[best + 1] == math.inf):
            log_radius -= _LOSS / (index + 1)
        if abs(log_radius) * (index + 1) < 1e-3:  # z = 1 is a removable singularity of one series
            log_radius = -1e-3 / (index + 1)
        # An alias j·M away is smaller than the bound at x by exp(-M·|x - log_radius|).
        with np.errstate(divide="ignore"):
            sizes = (excess + _ALIAS_MARGIN + 2 * math.log(index + 1)) / np.abs(x - log_radius)
        size = max(sizes[x > log_radius].min(initial=math.inf), 8)
        size = min(max(size, min(sizes[x < log_radius].min(initial=math.inf), 2 * index)), 2.0**60)
        if 1.5 * size > index:
            size, distance = max(size, 2 * index + 2), float(index)
        else:  # put the index halfway between two aliases of the constant term
            size = index / (math.floor(index / size - 0.5) + 0.5)
            distance = size / 2
        is_from_zero = bool(self._is_from_zero[first]) and log_radius < 0
        return Contour.around(log_radius, math.ceil(size), distance), is_from_zero

    def suits(self, contour: Contour, index: int, indices: Any) -> Any:
        """For some indices from `index` on, whether its contour is nearly as good as their own."""

        def losses(n: Any) -> Floats:
            log_f = np.interp(contour.log_radius, self._x, np.minimum(self._logs, 1e300))
            return log_f - contour.log_radius * n - self.log_bounds(n)

        is_near = indices - index <= min(contour.size // 8, index // 2 + 1)
        return is_near & (losses(indices) <= losses(np.array([index]))[0] + 1.5)

    def log_aliases(self, contour: Contour, indices: Any) -> Floats:
        """For each index, ln of a bound on the sum of its aliases."""
        above, below = np.full((2, len(indices)), math.inf)
        for x, log in zip(self._x, self._logs, strict=True):
            side = above if x > contour.log_radius else below
            np.minimum(
                side, log - x * indices - contour.size * abs(x - contour.log_radius), out=side
            )
        return np.logaddexp(above, np.where(indices < contour.size, -math.inf, below))
