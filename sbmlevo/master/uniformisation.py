"""Transition probabilities over a time, by uniformisation.

With the generator Q and a rate u that no state's total rate exceeds, the jump matrix is
J = I + Q/u, and exp(Qt) v = e^(-ut) Σ_k (ut)^k/k! J^k v. The series adds only positive terms, so
even tiny probabilities keep their digits. Retrodiction runs it backward, `transient.py` forward.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Ints, Struct

MAX_WORK = 2e10  # entries of the matrix, times its products with a vector

_JUMPS_AT_ONCE = 300  # expected in one Poisson series, whose terms must not overflow
_WORK_AT_ONCE = 2e7  # before the kernel returns to Python
_OVERHEAD = 50  # of a product, in entries
_NEGLIGIBLE = 1e-300  # smaller terms are set to 0, since arithmetic on denormals is slow


class _Series(Struct):
    """A Poisson series that is summed in `total`. `term` is the latest, with the `power` k."""

    sources: (
        Ints  # J has `shares[e]` from `sources[e]` to `targets[e]`, and `stays` on its diagonal
    )
    targets: Ints
    shares: Floats
    stays: Floats
    mean: float  # ut
    power: int
    last_power: int  # at which to return in any case
    term: Floats
    product: Floats
    total: Floats


@kernel
def _has_converged(series: _Series) -> bool:
    """Whether the latest term is lost in round-off.

    That must hold in each state, because the least likely ones may be those of interest.
    """
    for i in range(len(series.term)):
        if series.term[i] > 1e-18 * series.total[i]:
            return False
    return True


@kernel_entry
def _add_terms(series: _Series) -> int:
    """Go on with the series. Returns 1 if it has converged."""
    term, product, total = series.term, series.product, series.total
    while series.power < series.last_power:
        series.power += 1
        for i in range(len(term)):
            product[i] = series.stays[i] * term[i]
        for e in range(len(series.shares)):
            product[series.targets[e]] += series.shares[e] * term[series.sources[e]]
        factor = series.mean / series.power
        for i in range(len(term)):
            term[i] = product[i] * factor if product[i] > _NEGLIGIBLE else 0.0
            total[i] += term[i]
        if series.power > series.mean and series.power % 4 == 0 and _has_converged(series):
            return 1
    return 0


class JumpMatrix:
    """The matrix J. A vector's entry `sources[e]` flows into `targets[e]` at `rates[e]`.

    `leaving` has the total rate out of each state, which may be more than that of those flows.
    """

    def __init__(self, sources: Any, targets: Any, rates: Floats, leaving: Floats) -> None:
        # No column of J may sum to more than 2, so that the terms stay within range.
        self._rate = max(leaving.max(), np.bincount(sources, rates).max(initial=0), 1e-300)
        self._entries = len(rates) + len(leaving)
        self._series = _Series(
            sources=sources,
            targets=targets,
            shares=rates / self._rate,
            stays=1 - leaving / self._rate,
            product=np.empty(len(leaving)),
        )

    def work(self, duration: float) -> float:
        """The cost of some time, to compare with `MAX_WORK`."""
        return self._rate * duration * (self._entries + _OVERHEAD)

    def propagate(
        self, vector: Floats, duration: float, tick: Callable[[], None]
    ) -> tuple[Floats, float]:
        """exp(Q·duration) times a vector, as one with the sum 1 and the logarithm of its factor.

        `tick` is called now and then, for progress and time limits.
        """
        series, log_scale = self._series, 0.0
        parts = math.ceil(self._rate * duration / _JUMPS_AT_ONCE)
        for _ in range(parts):
            series.mean, series.power = self._rate * duration / parts, 0
            series.term, series.total = vector.copy(), vector.copy()
            is_done = False
            while not is_done:
                tick()
                series.last_power = series.power + math.ceil(_WORK_AT_ONCE / self._entries)
                is_done = bool(_add_terms(series))
            log_scale += math.log(series.total.sum()) - series.mean
            vector = series.total / series.total.sum()
        return vector, log_scale
