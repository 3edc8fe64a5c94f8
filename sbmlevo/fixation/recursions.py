"""The direct solution of a birth-death chain, in O(N), in logarithms and without subtraction.

With γ = down/up and w_k = γ_1···γ_k, let r_j be the sum of w_k/w_j over k >= j, and s_j that
over k < j. The fixation probability is φ_j = s_j/(s_j + r_j). From state i, the chain spends the
time φ_i r_j/up_j in a state j >= i, and (1 - φ_i) s_j/up_j in a state j < i.
"""

import math

import numpy as np

from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline
from sbmlevo.native.structs import Floats, Struct

_NEGLIGIBLE = -60.0  # beside 1, even 1e9 times over


class Line(Struct):
    """The states 1 to N - 1, at the places 0 to N - 2."""

    log_ratio: Floats
    log_up: Floats
    log_r: Floats
    start: int
    log_probability: float
    log_time: float
    log_conditional_time: float


@kernel_inline
def _log_one_plus(x: float) -> float:
    """ln(1 + e^x)."""
    return max(x, 0.0) + (math.log1p(math.exp(-abs(x))) if abs(x) < 700.0 else 0.0)


@kernel_inline
def _accumulate(peak: float, total: float, x: float) -> tuple[float, float]:
    """Add e^x to the sum total*e^peak."""
    if x - peak > 30.0:
        return x, total * math.exp(peak - x) + 1.0
    return peak, total + math.exp(x - peak) if x - peak > _NEGLIGIBLE else total


@kernel
def _log_sum_of_products(terms: Floats, first: int, count: int, direction: int) -> float:
    """ln of the sum of e^(running sum) over some terms, which are negated when going down."""
    peak, total, running, carry = -math.inf, 0.0, 0.0, 0.0
    for n in range(count):
        term = direction * terms[first + direction * n] - carry  # Kahan's summation
        carry, running = (running + term - running) - term, running + term
        peak, total = _accumulate(peak, total, running)
    return peak + math.log(total)


@kernel_entry
def probability(line: Line) -> int:
    """The fixation probability alone, which needs no room."""
    i = line.start
    log_s = _log_sum_of_products(line.log_ratio, i - 1, i, -1)
    log_r = _log_one_plus(_log_sum_of_products(line.log_ratio, i, len(line.log_ratio) - i, 1))
    line.log_probability = -_log_one_plus(log_r - log_s)
    return 0


@kernel_entry
def times(line: Line) -> int:
    """Both fixation times."""
    ratio, log_r, start = line.log_ratio, line.log_r, line.start - 1
    log_r[len(ratio) - 1] = 0.0
    for j in range(len(ratio) - 2, -1, -1):
        log_r[j] = _log_one_plus(ratio[j + 1] + log_r[j + 1])
    log_s = -math.inf
    for j in range(start + 1):
        log_s = _log_one_plus(log_s) - ratio[j]
    odds, log_s = log_r[start] - log_s, -math.inf
    wins, loses = -_log_one_plus(odds), -_log_one_plus(-odds)
    peak, total, conditional_peak, conditional_total = -math.inf, 0.0, -math.inf, 0.0
    for j in range(len(ratio)):
        log_s = _log_one_plus(log_s) - ratio[j]
        peak, total = _accumulate(
            peak, total, (wins + log_r[j] if j >= start else loses + log_s) - line.log_up[j]
        )
        # φ_j r_j = 1/(1/r_j + 1/s_j), in which large logarithms do not cancel.
        both = min(log_s, log_r[j]) - _log_one_plus(-abs(log_s - log_r[j]))
        stay = both if j >= start else both + odds + log_s - log_r[j]
        conditional_peak, conditional_total = _accumulate(
            conditional_peak, conditional_total, stay - line.log_up[j]
        )
    line.log_time = peak + math.log(total)
    line.log_conditional_time = conditional_peak + math.log(conditional_total)
    return 0


def log_stationary(log_up: Floats, log_down: Floats) -> Floats:
    """By detailed balance, from the rates out of the states 0 to N."""
    steps = log_up[:-1] - log_down[1:]
    if np.isposinf(steps).any():  # the chain cannot come back down
        return log_stationary(log_down[::-1], log_up[::-1])[::-1]
    # Summed outward from the mode, the logarithms that matter stay small and keep their digits.
    mode = int(np.argmax(np.append(0.0, np.cumsum(steps))))
    logs = np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0.0], np.cumsum(steps[mode:])])
    return logs - np.log(np.exp(logs).sum())
