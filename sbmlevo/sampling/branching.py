"""Exact sampling of one class of individuals, a linear birth-death process with slow events.

A slow event is a rare one, such as a mutation. The BNB method draws the time to a class's next slow
event with `waiting_time`, and then its size with `size_after`, without simulating each birth and
death.

Equations and algorithms are those of Mather, Hasty and Tsimring 2012, rearranged so that nothing
cancels or overflows. As printed, their Eqs. 9 to 11 are 0/0 without slow events, without deaths or
with equal rates, and lose all digits at 1e15 individuals.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlevo.native.jit import kernel, kernel_inline
from sbmlevo.native.structs import Floats
from sbmlevo.sampling.elementary import expm1, exprel, log1p
from sbmlevo.sampling.streams import Stream, exponential, uniform
from sbmlevo.sampling.variates import binomial, negative_binomial


class ClassRates(NamedTuple):
    """The rates for one individual (g, γ and μ in the paper), and constants derived from them."""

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
    """Compute a class's `ClassRates`, and store them in its row of a table."""
    growth, total = birth - death, birth + death + slow
    R = math.sqrt(growth * growth + slow * (total + birth + death))
    a, b, at = growth - slow, growth + slow, index * RATES_SIZE
    table[at], table[at + 1], table[at + 2], table[at + 3] = birth, death, slow, R
    table[at + 4] = 4 * birth * slow / (R + a) if a > 0 else R - a
    table[at + 5] = 4 * death * slow / (R + b) if b > 0 else R - b
    table[at + 6] = 4 * birth * death / (total + R) if total > 0 else 0.0


@kernel_inline
def rates_of(table: Floats, index: int) -> ClassRates:
    """Read a class's `ClassRates` from a table."""
    i = index * RATES_SIZE
    return ClassRates(
        table[i], table[i + 1], table[i + 2], table[i + 3], table[i + 4], table[i + 5], table[i + 6]
    )


@kernel_inline
def without_slow(rates: ClassRates) -> ClassRates:
    """Return the `ClassRates` for the same births and deaths, but no slow events."""
    birth, death = rates.birth, rates.death
    decline = 2 * max(death - birth, 0.0)
    return ClassRates(
        birth, death, 0.0, abs(birth - death), decline, decline, 2 * min(birth, death)
    )


@kernel_inline
def _quantile(rates: ClassRates, q: float) -> float:
    """Return the time by which one individual's lineage has had a slow event with probability q."""
    denominator = 2 * rates.slow - q * rates.A
    if denominator <= 0.0:
        return math.inf
    v = 2 * q / denominator
    return log1p(rates.R * v) / rates.R if rates.R > 0.0 else v


@kernel_inline
def waiting_time(rates: ClassRates, size: float, within: float, stream: Stream) -> float:
    """Draw the time to the class's next slow event (Eq. 11).

    Returns infinity if the class dies out first. To save work, it may also return infinity if the
    time is longer than `within`.
    """
    if size == 0.0 or rates.slow == 0.0:
        return math.inf
    hazard = exponential(stream)
    # The hazard by a time is at most the expected number of events, and e^-x >= (1 - x/8)^8.
    discount = max(1 - max(rates.birth - rates.death, 0.0) * within / 8, 0.0)
    for _ in range(3):
        discount *= discount
    if hazard * discount > rates.slow * size * within:
        return math.inf
    share = hazard / size
    if rates.birth == 0.0 and rates.death == 0.0:
        return share / rates.slow
    return _quantile(rates, -expm1(-share))


@kernel_inline
def _lineage_probabilities(rates: ClassRates, time: float) -> tuple[float, float, float, float]:
    """Return four numbers that describe one individual's lineage after a time.

    The first is the probability that it has had a slow event. Given that it has not, the next two
    are the probabilities that it survives and that it is extinct. A surviving lineage has 1 plus a
    geometric number of individuals, and the last is the mean of that number.
    """
    exponent = rates.R * time
    if exponent < 0.5:
        u = time * exprel(-exponent)
        E = 1 - rates.R * u
    else:
        E = max(math.exp(-exponent), 1e-300)  # never 0, since E cancels out of some ratios below
        u = (1 - E) / rates.R
    scale, exposure = 1 / ((2 + rates.C * u) * (2 * E + rates.B * u)), 2 * u / (2 * E + rates.A * u)
    dies = u * (2 * rates.B + rates.C * (2 * E + rates.B * u)) * scale
    return rates.slow * exposure, 4 * E * scale, dies, rates.birth * exposure


@kernel_inline
def size_after(
    rates: ClassRates, size: float, time: float, ends_slow: bool, stream: Stream
) -> tuple[float, float]:
    """Draw the class's size after a time without slow events (Algorithm 2).

    If `ends_slow`, a slow event ends that time, and the size is that just before it (Algorithm 3).
    Returns how many of the first individuals have left descendants, and the size.
    """
    if size == 0.0 or time <= 0.0 or (rates.birth == 0.0 and rates.death == 0.0):
        return size, size
    _, lives, dies, odds = _lineage_probabilities(rates, time)
    lines = binomial(stream, size - ends_slow, lives, dies) if dies else size - ends_slow
    return lines + ends_slow, lines + ends_slow + negative_binomial(
        stream, lines + 2 * ends_slow, odds
    )


@kernel_inline
def lineage(rates: ClassRates, time: float, stream: Stream) -> tuple[float, float]:
    """Follow one individual's lineage for a time, and return a waiting time and a size.

    If it has a slow event within that time, they are the time to the first one, and 0. Otherwise
    they are infinity and the lineage's final size.
    """
    # By inversion. As q rises it stands for a slow event, extinction, and then ever smaller sizes.
    q = uniform(stream)
    if q > (rates.birth + rates.death + rates.slow) * time:  # more than the chance of any event
        return math.inf, 1.0
    mutates, lives, dies, odds = _lineage_probabilities(rates, time)
    if q < mutates:
        return min(_quantile(rates, q), time), 0.0
    rest = (q - mutates) / (1 - mutates) - dies
    if rest <= 0.0:
        return math.inf, 0.0
    if rest * (1 + odds) >= lives * odds:
        return math.inf, 1.0
    return math.inf, 1 - np.ceil(math.log(rest / lives) / log1p(1 / odds))
