"""Evenly spaced output times."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray


def even_times(start: float, end: float, steps: int) -> NDArray[np.float64]:
    """Evenly spaced times. Unlike `linspace`, this hits decimals such as 0.3 on the way to 0.7."""
    first, last = Fraction(repr(float(start))), Fraction(repr(float(end)))
    unit = math.lcm(first.denominator, last.denominator) * max(steps, 1)
    if max(1.0, abs(start), abs(end)) < 2**53 / Fraction(unit):  # then only the division rounds
        stride = (last - first) * unit / max(steps, 1)
        grid = (float(first * unit) + np.arange(steps + 1) * float(stride)) / unit
    else:
        grid = start + np.arange(steps + 1) * (end - start) / max(steps, 1)
    grid[-1] = end
    return grid
