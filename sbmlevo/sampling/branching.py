"""One class of individuals that divide, die and undergo slow events, solved exactly.

The mathematics is that of Mather, Hasty and Tsimring 2012, rearranged so that nothing cancels
or overflows: their Eqs. 9 to 11 are 0/0 without slow events, without deaths or with equal
rates, and lose all digits at 1e15 individuals.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlevo.native.jit import kernel, kernel_inline
from sbmlevo.native.structs import Floats
from sbmlevo.sampling.elementary import expm1, log1p
from sbmlevo.sampling.streams import Stream, exponential, uniform
from sbmlevo.sampling.variates import binomial, negative_binomial


class ClassRates(NamedTuple):
    """The rates for one individual (g, γ and μ in the paper), and what follows from them."""

    birth: float
    death: float
    slow: float
    R: float  # sqrt((g - γ)² + μ(2g + 2γ + μ))
    A: float  # R - (g - γ - μ)
    B: float  # R - (g - γ + μ)
    C: float  # (g + γ + μ) - R


RATES_SIZE = len(ClassRates._fields)


@kernel
def store_rates(table: Floats, index: int, birth: float, death: float, slow: float) -> None:
    """Work out a class's constants, and keep them in a table."""
    growth, total = birth - death, birth + death + slow
    R = math.sqrt(growth * growth + slow * (total + birth + death))
    a, b, at = growth - slow, growth + slow, index * RATES_SIZE
    table[at], table[at + 1], table[at + 2], table[at + 3] = birth, death, slow, R
    table[at + 4] = 4 * birth * slow / (R + a) if a > 0 else R - a
    table[at + 5] = 4 * death * slow / (R + b) if b > 0 else R - b
    table[at + 6] = 4 * birth * death / (total + R) if total > 0 else 0.0


@kernel_inline
def rates_of(table: Floats, index: int) -> ClassRates:
    """A class's row of a table."""
    i = index * RATES_SIZE
    return ClassRates(
        table[i], table[i + 1], table[i + 2], table[i + 3], table[i + 4], table[i + 5], table[i + 6]
    )


@kernel_inline
def _quantile(rates: ClassRates, q: float) -> float:
    """The time by which one founder's line has had a slow event with probability q."""
    room = 2 * rates.slow - q * rates.A
    if room <= 0.0:
        return math.inf
    v = 2 * q / room
    return log1p(rates.R * v) / rates.R if rates.R > 0.0 else v


@kernel_inline
def waiting_time(rates: ClassRates, size: float, stream: Stream) -> float:
    """The time to the class's next slow event; infinite if it dies out first (Eq. 11)."""
    if size == 0.0 or rates.slow == 0.0:
        return math.inf
    share = exponential(stream) / size
    if rates.birth == 0.0 and rates.death == 0.0:
        return share / rates.slow
    return _quantile(rates, -expm1(-share))


@kernel_inline
def _fates(rates: ClassRates, time: float) -> tuple[float, float, float, float]:
    """For one founder over a time: the chance of a slow event. Given none, the chances that its
    line lives and that it dies, and the mean of the geometric number that a living line adds."""
    exponent = rates.R * time
    if exponent < 0.5:
        lost = -expm1(-exponent)
        E, u = 1 - lost, (lost / rates.R if lost > 0.0 else time)
    else:
        E = max(math.exp(-exponent), 1e-300)  # keeps the limits that E cancels out of
        u = (1 - E) / rates.R
    scale, exposure = 1 / ((2 + rates.C * u) * (2 * E + rates.B * u)), 2 * u / (2 * E + rates.A * u)
    dies = u * (2 * rates.B + rates.C * (2 * E + rates.B * u)) * scale
    return rates.slow * exposure, 4 * E * scale, dies, rates.birth * exposure


@kernel_inline
def size_after(
    rates: ClassRates, size: float, time: float, ends_slow: bool, stream: Stream
) -> float:
    """The size after a time without slow events (Algorithm 2), or just before the first (3)."""
    if size == 0.0 or time <= 0.0 or (rates.birth == 0.0 and rates.death == 0.0):
        return size
    _, lives, dies, odds = _fates(rates, time)
    lines = binomial(stream, size - ends_slow, lives, dies)
    return lines + ends_slow + negative_binomial(stream, lines + 2 * ends_slow, odds)


@kernel_inline
def lineage(rates: ClassRates, time: float, stream: Stream) -> tuple[float, float]:
    """For one founder: the wait for its line's first slow event if that comes within a time,
    or else infinity and the line's size at that time."""
    mutates, lives, _, odds = _fates(rates, time)
    q = uniform(stream)
    if q < mutates:
        return min(_quantile(rates, q), time), 0.0
    if uniform(stream) >= lives:
        return math.inf, 0.0
    u = uniform(stream)
    return math.inf, 1.0 if u * (1 + odds) >= odds else 1 - np.ceil(
        math.log(u) / math.log1p(1 / odds)
    )
