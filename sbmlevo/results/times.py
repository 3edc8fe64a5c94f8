"""Evenly spaced output times."""

import functools
import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

_MOST_KEPT_STEPS = 10_000


def even_times(start: float, end: float, steps: int) -> NDArray[np.float64]:
    """Evenly spaced times. Unlike `linspace`, this hits decimals such as 0.3 on the way to 0.7."""
    if steps > _MOST_KEPT_STEPS:
        return _even_times(start, end, steps)
    grid = _kept_times(start, end, steps).copy()
    grid[-1] = end  # the cache takes -0 for 0
    return grid


def _even_times(start: float, end: float, steps: int) -> NDArray[np.float64]:
    first, last = Fraction(repr(float(start))), Fraction(repr(float(end)))
    unit = math.lcm(first.denominator, last.denominator) * max(steps, 1)
    if max(1.0, abs(start), abs(end)) < 2**53 / Fraction(unit):  # then only the division rounds
        stride = (last - first) * unit / max(steps, 1)
        grid = (float(first * unit) + np.arange(steps + 1) * float(stride)) / unit
    else:
        grid = start + np.arange(steps + 1) * (end - start) / max(steps, 1)
    grid[-1] = end
    return grid


_kept_times = functools.lru_cache(maxsize=16)(_even_times)
