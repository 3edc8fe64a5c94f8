"""A banded solver for Markov chains that never subtracts (Grassmann, Taksar and Heyman 1985).

LAPACK's loses all digits once times are near 1e16. Here each pivot is the sum of the rates out
of a state, so every entry of a solution has a small relative error.
"""

import math
from typing import Any

import numpy as np

from sbmlevo.engine.jit import kernel_entry
from sbmlevo.engine.structs import Floats, Struct
from sbmlevo.errors import ModelError
from sbmlevo.resources import require_memory

MAX_WORK = 3e10  # states times the square of the bandwidth
SIMULATE = "Use method='simulation'."


class Band(Struct):
    """Rates from state i to j at `rates[i*2*width + width + j]`, and the pivots."""

    rates: Floats
    exits: Floats
    pivots: Floats
    width: int
    vector: Floats
    first: int
    end: int


@kernel_entry
def _eliminate(band: Band) -> int:
    rates, width, count = band.rates, band.width, len(band.exits)
    for k in range(band.first, band.end):
        row, end = 2 * width * k + width, min(k + width + 1, count)
        while end > k + 1 and rates[row + end - 1] == 0.0:
            end -= 1
        pivot = band.exits[k]
        for j in range(k + 1, end):
            pivot += rates[row + j]
        band.pivots[k] = pivot
        for i in range(k + 1, min(k + width + 1, count)):
            other = 2 * width * i + width
            if rates[other + k] > 0.0:
                factor = rates[other + k] = rates[other + k] / pivot
                band.exits[i] += factor * band.exits[k]
                for j in range(k + 1, end):
                    rates[other + j] += factor * rates[row + j]
    return 0


@kernel_entry
def _solve(band: Band) -> int:
    rates, width, x = band.rates, band.width, band.vector
    for i in range(len(x)):
        for k in range(max(i - width, 0), i):
            x[i] += rates[2 * width * i + width + k] * x[k]
    for k in range(len(x) - 1, -1, -1):
        for j in range(k + 1, min(k + width + 1, len(x))):
            x[k] += rates[2 * width * k + width + j] * x[j]
        x[k] /= band.pivots[k]
    return 0


@kernel_entry
def _balance(band: Band) -> int:
    rates, width, x = band.rates, band.width, band.vector
    x[len(x) - 1] = 1.0
    for k in range(len(x) - 2, -1, -1):
        for i in range(k + 1, min(k + width + 1, len(x))):
            x[k] += x[i] * rates[2 * width * i + width + k]
    return 0


class Elimination:
    """The transient states of a chain, given the rates among them and those that leave them."""

    def __init__(self, sources: Any, targets: Any, rates: Floats, exits: Floats) -> None:
        count = len(exits)
        self._place = np.arange(count)
        width = int(np.abs(sources - targets).max(initial=1))
        if width > 8 and len(rates) < count * width / 2:
            from scipy.sparse import csr_array
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            place = np.argsort(
                reverse_cuthill_mckee(csr_array((rates, (sources, targets)), (count, count)))
            )
            if (narrower := int(np.abs(place[sources] - place[targets]).max())) < width:
                self._place, width, sources, targets = (
                    place,
                    narrower,
                    place[sources],
                    place[targets],
                )
        if count * width**2 > MAX_WORK:
            raise ModelError(
                f"The {count:,} states, with a bandwidth of {width:,}, are too many to solve: "
                f"states times bandwidth squared may be at most {MAX_WORK:.0e}. {SIMULATE}"
            )
        require_memory(16.0 * count * width, "The matrix", SIMULATE)
        self._band = band = Band(
            rates=np.bincount(
                2 * width * sources + width + targets, rates, count * (2 * width + 1)
            ),
            exits=self._ordered(exits),
            pivots=np.empty(count),
            width=width,
        )
        rows = max(int(1e8 // width**2), 1)  # between these, Ctrl-C is heard
        for first in range(0, count, rows):
            band.first, band.end = first, min(first + rows, count)
            _eliminate(band)

    def solve(self, gains: Floats) -> Floats:
        """From each state, the expected total until it leaves, at these gains for a unit
        of time."""
        self._band.vector = self._ordered(gains)
        _solve(self._band)
        return self._band.vector[self._place]

    def stationary(self) -> Floats:
        """The stationary distribution, if nothing leaves; NaN if floats cannot hold it."""
        self._band.vector = np.zeros(len(self._place))
        _balance(self._band)
        total = float(self._band.vector.sum())
        return self._band.vector[self._place] / (total if total < math.inf else math.nan)

    def _ordered(self, values: Floats) -> Floats:
        ordered = np.empty(len(values))
        ordered[self._place] = values
        return ordered
