"""A banded solver for Markov chains that never subtracts (Grassmann, Taksar and Heyman 1985).

LAPACK's loses all digits once times are near 1e16. Here each pivot is the sum of the rates out
of a state, so every entry of a solution has a small relative error, unless something underflows.

With each state's largest rate scaled to 1, an underflow changes a rate or a gain by less than
1e-307, and such a change reaches a solution multiplied by at most the square of the longest mean
time to leave. An answer that is not far above that bound is found again with extended exponents.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError, RunError
from sbmlevo.fixation import extended
from sbmlevo.native.jit import kernel_entry
from sbmlevo.native.structs import Floats, Struct
from sbmlevo.resources import require_memory

MAX_WORK = 3e10  # states times the square of the bandwidth
SIMULATE = "Use method='simulation'."

_LOG_UNDERFLOW = math.log(1e-270)  # 1e-307, with room for many of them and for 16 digits
_LEAST_LOG_RATE = -1e8  # below this, the logarithm of a rate has too few digits after the point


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


def log_sums(groups: Any, logs: Floats, count: int) -> Floats:
    """For each group, the logarithm of the sum of its terms, from their logarithms."""
    peaks = np.full(count, -1e300)
    np.maximum.at(peaks, groups, logs)
    with np.errstate(divide="ignore"):
        return peaks + np.log(np.bincount(groups, np.exp(logs - peaks[groups]), count))


def _narrow_order(sources: Any, targets: Any, count: int) -> tuple[Any, int]:
    """A place for each state that keeps the band narrow, and the width of that band."""
    width = int(np.abs(sources - targets).max(initial=1))
    if width > 8 and len(sources) < count * width / 2:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        graph = csr_array((np.ones(len(sources)), (sources, targets)), (count, count))
        place = np.argsort(reverse_cuthill_mckee(graph))
        if (narrower := int(np.abs(place[sources] - place[targets]).max())) < width:
            return place, narrower
    return np.arange(count), width


def elimination_work(sources: Any, targets: Any, count: int) -> float:
    """States times bandwidth squared."""
    return float(count) * _narrow_order(sources, targets, count)[1] ** 2


class Elimination:
    """The transient states of a chain, given the rates among them and those that leave them.

    All rates and all answers are logarithms.
    """

    def __init__(self, sources: Any, targets: Any, log_rates: Floats, log_exits: Floats) -> None:
        count = len(log_exits)
        place, width = self._place, self._width = _narrow_order(sources, targets, count)
        if count * width**2 > MAX_WORK:
            raise ModelError(
                f"The {count:,} states, with a bandwidth of {width:,}, are too many to solve: "
                f"states times bandwidth squared may be at most {MAX_WORK:.0e}. {SIMULATE}"
            )
        require_memory(16.0 * count * width, "The matrix", SIMULATE)
        self._order, self._length = np.argsort(place), count * (2 * width + 1)
        self._entries = 2 * width * place[sources] + width + place[targets]
        self._scales = scales = log_exits.copy()
        np.maximum.at(scales, sources, log_rates)
        scales[scales == -math.inf] = 0.0
        self._log_rates, self._log_exits = log_rates - scales[sources], log_exits - scales
        self._band = Band(
            rates=np.bincount(self._entries, np.exp(self._log_rates), self._length),
            exits=np.exp(self._log_exits)[self._order],
            pivots=np.empty(count),
            width=width,
        )
        self._in_slices(_eliminate, self._band)

    def log_probability(self, starts: Any, log_wins: Floats) -> float:
        """Of leaving by the exits with the rates `log_wins`, from equally likely starts."""
        gains = log_wins - self._scales
        if self._is_safe(value := self._totals(np.exp(gains))[starts].mean()):
            return math.log(value)
        found = self._wide_totals(extended.from_logs(gains))
        return _log_quotient(found, extended.from_logs(0 * self._scales), starts)

    def log_time(self, starts: Any, log_wins: Floats | None = None) -> float:
        """The mean time to leave; with `log_wins`, given that it is by those exits."""
        shift, ones = float(self._scales.min()), np.ones(len(self._scales))
        chances = ones if log_wins is None else self._totals(np.exp(log_wins - self._scales))
        if self._is_safe(chance := chances[starts].mean()):
            value = self._totals(chances * np.exp(shift - self._scales))[starts].mean()
            if self._is_safe(value):
                return math.log(value / chance) - shift
        wide: extended.Numbers = ones, 0 * ones
        if log_wins is not None:
            wide = self._wide_totals(extended.from_logs(log_wins - self._scales))
        found = self._wide_totals(self._unscaled(wide))
        return _log_quotient(found, wide, starts)

    def log_stationary(self) -> Floats:
        """The stationary distribution, if nothing leaves."""
        band = self._band
        band.pivots[-1] = math.inf  # times are then those until the last state is reached
        band.vector = np.zeros(len(self._place))
        _balance(band)
        with np.errstate(all="ignore"):
            shares = band.vector[self._place] / band.vector.sum()
        if self._is_safe(shares.min()):
            found = extended.from_logs(np.log(shares))
        else:
            wide = self._wide_band
            wide.vector, wide.exponents = extended.from_logs(np.full(len(shares), -math.inf))
            extended.balance(wide)
            found = self._wide_vector()
        found = self._unscaled(found)
        return extended.log_ratio(found, extended.total(found))

    def _unscaled(self, numbers: extended.Numbers) -> extended.Numbers:
        """Each state's number, times the length of its unit of scaled time."""
        stays = extended.from_logs(-self._scales)
        return numbers[0] * stays[0], numbers[1] + stays[1]

    def _in_slices(self, eliminate: Callable[[Any], int], band: Any) -> None:
        rows = max(int(1e8 // self._width**2), 1)  # between these, Ctrl-C is heard
        for first in range(0, len(self._place), rows):
            band.first, band.end = first, min(first + rows, len(self._place))
            eliminate(band)

    def _totals(self, gains: Floats) -> Floats:
        """From each state, the expected total until it leaves, at these gains for a unit of
        scaled time. NaN stands for what is too large to trust."""
        self._band.vector = gains[self._order]
        _solve(self._band)
        totals = self._band.vector[self._place]
        return np.where(totals < 1e200, totals, math.nan)

    @cached_property
    def _log_bound(self) -> float:
        longest = np.maximum(self._totals(np.ones(len(self._place))).max(), 1.0)
        return _LOG_UNDERFLOW + 2 * math.log(longest)

    def _is_safe(self, value: float) -> bool:
        return value > 0 and math.log(value) > self._log_bound

    @cached_property
    def _wide_band(self) -> extended.WideBand:
        logs, exits = self._log_rates, self._log_exits
        if min(x[x > -math.inf].min(initial=0) for x in (logs, exits)) < _LEAST_LOG_RATE:
            raise _beyond_floats()
        require_memory(48.0 * self._length, "The matrix with extended exponents", SIMULATE)
        rates, powers = extended.from_logs(log_sums(self._entries, logs, self._length))
        exits, exit_powers = extended.from_logs(exits[self._order])
        band = extended.WideBand(
            rates=rates,
            rate_exponents=powers,
            exits=exits,
            exit_exponents=exit_powers,
            pivots=np.empty(len(exits)),
            pivot_exponents=np.empty(len(exits)),
            width=self._width,
        )
        self._in_slices(extended.eliminate, band)
        return band

    def _wide_totals(self, gains: extended.Numbers) -> extended.Numbers:
        band = self._wide_band
        band.vector, band.exponents = gains[0][self._order], gains[1][self._order]
        extended.solve(band)
        return self._wide_vector()

    def _wide_vector(self) -> extended.Numbers:
        band = self._wide_band
        if not np.isfinite(band.vector).all():
            raise _beyond_floats()
        return band.vector[self._place], band.exponents[self._place]


def _log_quotient(above: extended.Numbers, below: extended.Numbers, states: Any) -> float:
    sums = (extended.total((part[0][states], part[1][states])) for part in (above, below))
    return float(extended.log_ratio(*sums))


def _beyond_floats() -> RunError:
    """The refusal of rates that not even extended exponents resolve."""
    return RunError(
        "The matrix method cannot resolve rates that differ by this much. Use weaker selection "
        "or, for the Moran process and pairwise comparison, method 'direct'."
    )
