"""The distributions of SBML's distrib package, against SciPy."""

import itertools
from math import exp, inf, nan

import numpy as np
import pytest
from scipy import stats
from support import P_MIN

from sbmlevo.native.jit import kernel_entry
from sbmlevo.native.structs import Floats, Struct
from sbmlevo.sampling.distributions import draw
from sbmlevo.sampling.streams import Stream, start_stream, stream_key

LAWS = {
    "normal": stats.norm,
    "uniform": lambda a, b: stats.uniform(a, b - a),
    "bernoulli": lambda p, _: stats.bernoulli(p),
    "binomial": stats.binom,
    "cauchy": stats.cauchy,
    "chisquare": lambda k, _: stats.chi2(k),
    "exponential": lambda rate, _: stats.expon(0, 1 / rate),
    "gamma": lambda shape, scale: stats.gamma(shape, 0, scale),
    "laplace": stats.laplace,
    "lognormal": lambda mean, sd: stats.lognorm(sd, 0, exp(mean)),
    "poisson": lambda mean, _: stats.poisson(mean),
    "rayleigh": lambda scale, _: stats.rayleigh(0, scale),
}
COUNTS = ("bernoulli", "binomial", "poisson")


class Order(Struct):
    stream: Stream
    kind: int
    given: Floats
    out: Floats


@kernel_entry
def fill(order: Order) -> int:
    start_stream(order.stream, 0)
    given = order.given
    for index in range(len(order.out)):
        order.out[index] = draw(order.stream, order.kind, given[0], given[1], given[2], given[3])
    return 0


def sample(name, first, second, least=-inf, most=inf, size=40_000):
    out, given = np.empty(size), np.array([first, second, least, most], float)
    fill(Order(stream=Stream(key=stream_key(1)), kind=list(LAWS).index(name), given=given, out=out))
    return out


def assert_fits(name, first, second, least=-inf, most=inf):
    law, x = LAWS[name](first, second), sample(name, first, second, least, most)
    assert least <= x.min() and (x.max() <= most if name in COUNTS else x.max() < most)
    cdf = (lambda x: -law.sf(x)) if law.cdf(least) > 0.5 else law.cdf
    levels = cdf(x)
    if name in COUNTS:
        assert (x == np.floor(x)).all()
        levels -= np.random.default_rng(1).random(len(x)) * (levels - cdf(x - 1))
        least = np.ceil(least) - 1
    levels = (levels - cdf(least)) / (cdf(most) - cdf(least))
    assert stats.kstest(levels, "uniform").pvalue > P_MIN


EXAMPLES = [
    ("normal", 3, 2),
    ("uniform", -1, 4),
    ("binomial", 200, 0.3),
    ("binomial", 1e6, 0.99),
    ("cauchy", 1, 3),
    ("chisquare", 1, 0),
    ("chisquare", 7.5, 0),
    ("exponential", 4, 0),
    ("gamma", 0.1, 3),
    ("gamma", 400, 0.5),
    ("laplace", -2, 0.5),
    ("lognormal", 1, 0.7),
    ("poisson", 60.5, 0),
    ("rayleigh", 2.5, 0),
]


@pytest.mark.parametrize("example", [*EXAMPLES, ("bernoulli", 0.3, 0), ("poisson", 0.4, 0)])
def test_whole(example):
    assert_fits(*example)


@pytest.mark.parametrize("example", EXAMPLES)
def test_truncated(example):
    law = LAWS[example[0]](*example[1:])
    for low, high in [(0.2, 0.9), (0.3, 0.45), (0.45, 0.7), (0.5, 0.5001), (0.99, 0.9999)]:
        assert_fits(*example, law.ppf(low), law.ppf(high))
    assert_fits(*example, -inf, law.ppf(1e-9))
    assert_fits(*example, law.isf(1e-9), inf)


@pytest.mark.parametrize(
    "example",
    [
        ("normal", 0, 1, 30, inf),
        ("normal", 0, 1, -30.01, -30),
        ("cauchy", 0, 1, 1e200, 3e200),
        ("cauchy", 0, 1, -1e-9, 2e-9),
        ("gamma", 0.01, 1, 1e-30, 1e-3),
        ("gamma", 2, 1, 500, inf),
        ("lognormal", 0, 1, -1, 1e-10),
        ("exponential", 1, 0, 600, 601),
        ("rayleigh", 1, 0, 0, 1e-100),
        ("poisson", 1e-9, 0, 0.5, inf),
        ("poisson", 300, 0, -3, 2.5),
        ("poisson", 50, 0, 300, inf),
        ("binomial", 100, 0.5, 97, 200),
        ("binomial", 100, 0.9, 0, 3),
    ],
)
def test_far_tails(example):
    assert_fits(*example)


def test_tails_whose_probability_underflows():
    excess = (sample("normal", 0, 1, 1e4) - 1e4) * 1e4
    assert stats.kstest(excess, "expon").pvalue > P_MIN
    excess = sample("poisson", 5e14, 0, 1e15) - 1e15  # each count is half as likely as the last
    counts = np.bincount(np.minimum(excess, 8).astype(int))
    assert stats.chisquare(counts, len(excess) / 2.0 ** np.r_[1:9, 8]).pvalue > P_MIN


def test_binomial_of_the_most_trials():
    n = 2.0**53
    for low, high in [(-inf, inf), (-0.1, 0.2), (8, inf)]:
        sd = n**0.5 / 2
        z = (sample("binomial", n, 0.5, n / 2 + low * sd, n / 2 + high * sd) - n / 2) / sd
        assert stats.kstest(z, stats.truncnorm(low, high).cdf).pvalue > P_MIN


@pytest.mark.parametrize(
    ("example", "value"),
    [
        (("normal", 3, 0), 3),
        (("normal", 3, 0, 3, 3), 3),
        (("normal", 0, 1, 2, 2), 2),
        (("lognormal", 0, 0), 1),
        (("uniform", 2, 2), 2),
        (("binomial", 0, 0.5), 0),
        (("binomial", 7, 1), 7),
        (("binomial", 7, 0), 0),
        (("binomial", 7, 0.5, 7, 9), 7),
        (("bernoulli", 1, 0), 1),
        (("poisson", 0, 0), 0),
        (("gamma", 2, 0), 0),
        (("normal", 3, 0, 4, 5), nan),
        (("normal", 0, -1), nan),
        (("normal", nan, 1), nan),
        (("normal", 0, 1, 2, 1), nan),
        (("normal", 0, 1, nan, 1), nan),
        (("uniform", 2, 1), nan),
        (("bernoulli", 1.5, 0), nan),
        (("binomial", 2.5, 0.5), nan),
        (("binomial", 7, 0.5, 8, 9), nan),
        (("poisson", -1, 0), nan),
        (("poisson", 3, 0, 1.2, 1.8), nan),
        (("exponential", 0, 0), nan),
        (("gamma", -1, 1), nan),
        (("rayleigh", 1, 0, -2, -1), nan),
    ],
)
def test_degenerate_and_invalid(example, value):
    np.testing.assert_array_equal(sample(*example, size=20), value)


@pytest.mark.parametrize("name", [name for name in LAWS if name not in ("uniform", "bernoulli")])
def test_extreme_parameters_give_a_value_in_the_range(name):
    sizes = [1e-100, 1e-9, 1.0, 1e15, 1e100]
    for first, second, least, width in itertools.product(sizes, sizes, sizes, [1e-15, 1, inf]):
        most = least * (1 + width)
        if name in COUNTS:
            most = np.ceil(most)
        if name == "binomial":
            first, second = np.ceil(max(first, least)), min(second, 0.75)
        x = sample(name, first, second, least, most, size=20)
        assert ((least <= x) & (x <= most)).all(), (first, second, least, most)
