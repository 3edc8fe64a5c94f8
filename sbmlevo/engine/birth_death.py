"""One class of individuals that divide, die and undergo slow events, solved exactly.

The mathematics is that of Mather, Hasty and Tsimring 2012, rearranged so that nothing cancels
or overflows: their Eqs. 9 to 11 are 0/0 without slow events, without deaths or with equal
rates, and lose all digits at 1e15 individuals.
"""

import math
from typing import NamedTuple

from sbmlevo.engine.elementary import expm1, log1p
from sbmlevo.engine.jit import kernel, kernel_inline
from sbmlevo.engine.streams import Stream, exponential
from sbmlevo.engine.structs import Floats
from sbmlevo.engine.variates import binomial, negative_binomial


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
def waiting_time(rates: ClassRates, size: float, stream: Stream) -> float:
    """The time to the class's next slow event; infinite if it dies out first (Eq. 11)."""
    if size == 0.0 or rates.slow == 0.0:
        return math.inf
    share = exponential(stream) / size
    if rates.birth == 0.0 and rates.death == 0.0:
        return share / rates.slow
    q = -expm1(-share)
    room = 2 * rates.slow - q * rates.A
    if room <= 0.0:
        return math.inf
    v = 2 * q / room
    return log1p(rates.R * v) / rates.R if rates.R > 0.0 else v


@kernel_inline
def size_after(
    rates: ClassRates, size: float, time: float, ends_slow: bool, stream: Stream
) -> float:
    """The size after a time without slow events (Algorithm 2), or just before the first (3)."""
    if size == 0.0 or time <= 0.0 or (rates.birth == 0.0 and rates.death == 0.0):
        return size
    exponent = rates.R * time
    if exponent < 0.5:
        lost = -expm1(-exponent)
        E, u = 1 - lost, (lost / rates.R if lost > 0.0 else time)
    else:
        E = max(math.exp(-exponent), 1e-300)  # keeps the limits that E cancels out of
        u = (1 - E) / rates.R
    # Each founder leaves descendants with probability `lives`, a geometric number of them.
    scale = 1 / ((2 + rates.C * u) * (2 * E + rates.B * u))
    lives = 4 * E * scale
    dies = u * (2 * rates.B + rates.C * (2 * E + rates.B * u)) * scale
    odds = 2 * rates.birth * u / (2 * E + rates.A * u)
    lines = binomial(stream, size - ends_slow, lives, dies)
    return lines + ends_slow + negative_binomial(stream, lines + 2 * ends_slow, odds)
