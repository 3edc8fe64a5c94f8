"""`exact_distribution` against closed forms, in the bulk and far out in the tails."""

import math
import time

import mpmath
import numpy as np
import pytest
from fitting_support import FLUCTUATION, GENE, luria_delbruck
from scipy import linalg, stats

import sbmlevo
from sbmlevo import exact_distribution
from sbmlevo.errors import ModelError, OptionError, RunError, SbmlevoWarning
from sbmlevo.evolution import Passage, Regrowth


def assert_exact(found, expected):
    """The promise: a relative error below 1e-6, down to 1e-30."""
    expected = np.array([float(p) for p in expected])
    np.testing.assert_allclose(found.to_numpy(), expected, rtol=1e-6, atol=1e-36)


def spread(mean, sd, low=-12, high=25):
    return sorted({int(max(mean + z * (sd + 1), 0)) for z in range(low, high, 2)})


def poisson(n, mean):
    with mpmath.workdps(40):
        return mpmath.exp(n * mpmath.log(mean) - mean - mpmath.loggamma(n + 1))


@pytest.mark.parametrize("mean", [1e-12, 0.5, 20, 1e4, 1e8])
def test_a_poisson_count_of_any_size(mean):
    counts = spread(mean, mean**0.5)
    found = exact_distribution(f"-> X; {mean}; X => ; X; X = 7", "X", counts, time="stationary")
    assert_exact(found, [poisson(n, mean) for n in counts])


@pytest.mark.parametrize("mean", [0.01, 20, 1e4])
def test_both_tails(mean):
    counts = np.array(spread(mean, mean**0.5))
    labels = [f"{relation}{n}" for relation in (">=", ">", "<=", "<") for n in counts]
    law = stats.poisson(mean)
    expected = [*law.sf(counts - 1), *law.sf(counts), *law.cdf(counts), *law.cdf(counts - 1)]
    found = exact_distribution(f"-> X; {mean}; X = 0", "X", labels, time=1)
    assert list(found.index) == labels
    assert_exact(found, expected)


@pytest.mark.parametrize(
    ("size", "time"), [(1, 2), (10, 0.01), (1000, 0.01), (10**8, 1), (10**15, 60)]
)
def test_survivors_are_binomial(size, time):
    law = stats.binom(size, 0.5 * math.exp(-time))
    counts = spread(law.mean(), law.std(), -20)
    found = exact_distribution(f"X => ; X; X = {size}", "X", counts, time=time, fraction=0.5)
    assert_exact(found, law.pmf(counts))


@pytest.mark.parametrize(
    ("b", "d", "t"),
    [(2, 1, 1), (2, 1, 20), (2, 1, 50), (1, 0, 40), (1, 2, 30), (1, 1.0000001, 1000)],
)
def test_one_cell_that_divides_and_dies(b, d, t):
    """Kendall's law has an atom at 0, beside which the other counts can be 1e22 times rarer."""
    counts = [0, 1, 2, 5, 100, 10**5, 10**7]
    with mpmath.workdps(60):
        growth = mpmath.exp((mpmath.mpf(b) - d) * t)
        lost, ratio = (rate * (growth - 1) / (b * growth - d) for rate in (d, b))
        expected = [(1 - lost) * (1 - ratio) * ratio ** (n - 1) if n else lost for n in counts]
    model = f"X => 2 X; {b}*X; X => ; {d}*X; X = 1"
    assert_exact(exact_distribution(model, "X", counts, time=t), expected)


@pytest.mark.parametrize(("size", "time"), [(1, 17), (1, 40), (1000, 40), (10**6, 30)])
def test_a_conversion_that_is_all_but_complete(size, time):
    left = np.arange(min(size, 3) + 1)
    found = exact_distribution(f"A => B; A; A = {size}; B = 0", "B", size - left, time=time)
    assert_exact(found, stats.binom.pmf(left, size, math.exp(-time)))


def test_a_large_count_that_hardly_changes():
    found = exact_distribution("-> X; 1; X = 1e6", "X", range(10**6 - 1, 10**6 + 4), time=1)
    assert_exact(found, stats.poisson.pmf(range(-1, 4), 1))


def test_a_tail_on_a_wide_lattice():
    found = exact_distribution("-> 37 X; 300; X = 0", "X", ">=16206", time=1)
    assert_exact(found, [stats.poisson.sf(437, 300)])


def test_founders_that_pass_through_a_rare_state():
    model = "S => 2 S; S; S => ; 0.96*S; S => P; 0.019*S; P => S; 5*P; S => S + R; 1e-9*S; S = 1e6; P = 0; R = 0"
    found = exact_distribution(model, "R", 0, until="S + P >= 1e8")
    assert_exact(found, [math.exp(-1e-9 * 99e6 / 0.04)])
    with pytest.warns(SbmlevoWarning, match="turn back into founders"):
        exact_distribution(model, "P", 400_000, until="S + P >= 1e8")


def test_counts_that_cannot_occur_have_the_probability_zero():
    counts = np.array([0, 99, 100, 101, 500, 2000, 5000])
    found = exact_distribution("X => 2 X; X; X = 100", "X", counts, time=3)
    assert_exact(found, stats.nbinom.pmf(counts - 100, 100, math.exp(-3)))
    assert found[0] == found[99] == 0


@pytest.mark.parametrize(("size", "mean"), [(2, 5), (2, 1e3), (3, 1e7), (100, 50)])
def test_bursts_of_a_fixed_size(size, mean):
    counts = [int(size * mean) + extra for extra in (0, 1, size, 5 * size + 1, 10 * size)]
    found = exact_distribution(f"-> {size} X; {mean}; X = 0", "X", counts, time=1)
    assert_exact(found, [poisson(n // size, mean) * (n % size == 0) for n in counts])


def test_a_lattice_that_is_nearly_kept():
    """Pairs, and now and then a single one: odd counts are rare, which no window near z = 1 sees."""
    found = exact_distribution("-> 2 X; 1e5; -> X; 0.01; X = 0", "X", [200_000, 200_001], time=1)
    expected = [
        sum(poisson(k, 0.01) * poisson((n - k) // 2, 1e5) for k in range(n % 2, 9, 2))
        for n in found.index
    ]
    assert_exact(found, expected)


@pytest.mark.slow
def test_counts_in_lumps():
    """Each of some hundred producers makes 10,000 ± 100, so that the law has gaps."""
    model = (
        "-> G; piecewise(100, time < 1, 0); G => G + P; piecewise(0, time < 1, 1e4)*G; G = 0; P = 0"
    )
    found = exact_distribution(model, "P", [1_000_000, 1_003_000], time=2)
    expected = [
        sum(poisson(g, 100) * poisson(n, 1e4 * g) for g in range(90, 110)) for n in found.index
    ]
    assert_exact(found, expected)


@pytest.mark.parametrize(
    ("on", "off", "k", "most"), [(0.5, 2, 100, 200), (1e5, 2e5, 30, 25), (1e-6, 2e-6, 30, 100)]
)
def test_a_two_state_gene_at_any_speed_of_switching(on, off, k, most):
    counts = [0, 1, 5, 20, most]
    with mpmath.workdps(40):  # Peccoud and Ycart 1995
        expected = [
            poisson(n, k)
            * mpmath.rf(on, n)
            / mpmath.rf(on + off, n)
            * mpmath.hyp1f1(off, on + off + n, k)
            for n in counts
        ]
    model = sbmlevo.load(GENE).with_values({"on": on, "off": off, "k": k})
    assert_exact(exact_distribution(model, "M", counts, time="stationary"), expected)


def test_a_steady_state_ignores_what_is_not_counted_and_keeps_what_is_absorbed():
    model = "A => B; A; A => ; 3*A; B => B + Waste; B; A = 40; B = 0; Waste = 0"
    found = exact_distribution(model, "B", range(42), time="stationary")
    assert_exact(found, stats.binom.pmf(range(42), 40, 0.25))
    assert_exact(exact_distribution(model, "A", [0, 1], time="stationary"), [1, 0])
    with pytest.raises(ModelError, match="no steady state: 'Waste' is made all the time"):
        exact_distribution(model, "Waste", [0], time="stationary")


@pytest.mark.parametrize(
    ("mutations", "fitness"), [(0.1, 1), (10, 1), (10, 0.7), (10, 1.3), (300, 1)]
)
def test_the_fluctuation_test(mutations, fitness):
    model = sbmlevo.load(FLUCTUATION).with_values({"u": mutations / 1e15, "w": fitness})
    found = exact_distribution(model, "R", range(1500), until="S + R >= 1e15")
    assert_exact(found, luria_delbruck(mutations, 1499, fitness))
    assert not found.attrs["exact"]
    assert "survive" in found.attrs["notes"][0]


def test_a_jackpot_of_1e8():
    """With few mutations, it is one clone, and a clone has at least n cells with the chance 1/n."""
    model = sbmlevo.load(FLUCTUATION).with_values({"u": 1e-18, "S": 1})
    found = exact_distribution(model, "R", [10**8, ">=1e8"], until="S + R >= 1e15")
    assert_exact(found, [1e-3 / 1e16, 1e-3 / 1e8])


def test_mutations_are_counted_from_the_inoculum_on():
    model = sbmlevo.load(FLUCTUATION).with_values({"S": 4e6})
    assert_exact(exact_distribution(model, "R", 0, until="1e7 <= S + R"), [math.exp(-0.6)])


@pytest.mark.parametrize(
    "model",
    [
        "Lag => S; 0.1*Lag; S => 2 S; S; S => S + R; 2e-12*S; R => 2 R; R; Lag = 10; S = 0; R = 0",
        "S => 2 S; g*S; S => S + R; 2e-12*g*S; R => 2 R; g*R; S = 10; R = 0; g := piecewise(0, time < 3, 1)",
        "S => 2 S; g*S; S => S + R; 2e-12*g*S; R => 2 R; g*R; S = 10; R = 0; g = 0; at time > 300: g = 2",
    ],
)
def test_a_lag_changes_nothing_at_a_size(model):
    found = exact_distribution(model, "R", range(50), until="S + R >= 1e12")
    assert_exact(found, luria_delbruck(2, 49))


def test_a_time_that_comes_before_the_size():
    model = sbmlevo.load(FLUCTUATION).with_values({"S": 1e6})
    found = exact_distribution(model, "R", 0, until="S + R >= 1e9", time=2)
    assert_exact(found, [math.exp(-0.1 * math.expm1(2))])


@pytest.mark.parametrize(
    ("values", "size", "reason"),
    [
        ({"u": 0.01}, 1e6, "'R' make up more than"),
        ({"R": 2}, 1e9, "make up more|so few 'S'"),
        ({}, 500, "only 500 cells"),
    ],
)
def test_stopping_at_a_size_says_when_it_is_outside_its_range(values, size, reason):
    with pytest.warns(SbmlevoWarning, match=f"outside its range.*({reason})"):
        exact_distribution(
            sbmlevo.load(FLUCTUATION).with_values(values), "R", [1], until=f"S + R >= {size}"
        )


@pytest.mark.parametrize(
    ("model", "options", "mean", "sure"),
    [
        ("-> X; 1 + 1e4*exp(-((time - 7)/0.001)^2)", {"time": 10}, 10 + 10 * math.pi**0.5, 0),
        ("-> X; piecewise(5, rem(time, 24) < 0.01, 0)", {"time": 239}, 0.5, 0),
        ("-> X; max(sin(time), 0)", {"time": 10 * math.pi}, 10, 0),
        (
            "-> X; k; k = 1; at time >= 2: k = 3; at time >= 3: X = binomial(X, 0.5); at time >= 4: X = X + 2",
            {"time": 5},
            8.5,
            2,
        ),
        ("-> X; 2; at time >= 5: X = 3", {"time": 5}, 0, 3),
        ("-> X; 2; at time >= 0, t0=false: X = X + 1", {"time": 1}, 2, 1),
        ("-> Y; 2; X => ; 0*X; Y = 0; at time >= 1: X = X + Y, Y = 0", {"time": 3}, 2, 0),
        (
            "-> X; k; k = 0; next = 1; at time >= next: k = k + 1, next = next + 1",
            {"time": 4},
            6,
            0,
        ),
        ("-> X; 4", {"time": 5, "dilution": Passage(2, interval=2)}, 10, 0),
        ("-> X; 4; at time >= 2: X = X + 1", {"time": 2, "dilution": Passage(2, interval=2)}, 4, 1),
        (
            "-> X; C; C = 5; C' = -C; at time >= 1: C = C + 5",
            {"time": 3},
            10 - 5 * math.exp(-3) - 5 * math.exp(-2),
            0,
        ),
        ("-> X; piecewise(1, C > 37 && C < 38, 0); C' = 1; C = 0", {"time": 100}, 1, 0),
        (
            "-> X; D; D' = piecewise(1, C > 37 && C < 38, 0); C' = 1; C = 0; D = 0",
            {"time": 40},
            2.5,
            0,
        ),
        ("-> X; piecewise(1, C > 0.5, 0); C' = -C; C = 1", {"time": 3}, math.log(2), 0),
        ("-> X; C; C' = piecewise(1, time > 1 && time < 2, 0) - C; C = 0", {"time": 100}, 1, 0),
        ("-> X; C; C = 0; C' = 1", {"time": 4, "dilution": Passage(2, times=[2])}, 7, 0),
    ],
)
def test_rates_in_time_events_and_passages(model, options, mean, sure):
    found = exact_distribution(f"{model}; X = 0", "X", range(45), **options)
    assert_exact(found, stats.poisson.pmf(np.arange(45) - sure, mean))


def test_a_projection_agrees_with_the_matrix_exponential():
    """An epidemic in 12 people, whose contacts fall at time 1. Each case is seen half of the time."""
    model = "S + I => 2 I; b*S*I; I => S; I; S = 10; I = 2; b = 0.3; at time > 1: b = 0.05"
    infected, shares = np.arange(13), np.eye(13)[2]
    for b in (0.3, 0.05):
        generator = np.diag((b * infected * (12 - infected))[:-1], 1) + np.diag(infected[1:], -1)
        shares = shares @ linalg.expm(generator - np.diag(generator.sum(axis=1)))
    seen = stats.binom.pmf(infected[:, None], infected, 0.5) @ shares
    found = exact_distribution(model, "I", [*infected, ">=4", "<4"], time=2, fraction=0.5)
    assert_exact(found, [*seen, seen[4:].sum(), seen[:4].sum()])
    assert found.attrs["method"] == "finite state projection"


def test_a_projection_of_endless_states_keeps_its_tails():
    found = exact_distribution("-> X; 20; X => ; X*(1 + 1e-30*X); X = 0", "X", range(90), time=1)
    assert_exact(found, stats.poisson.pmf(range(90), 20 * -math.expm1(-1)))
    found = exact_distribution("-> X; 20; X => ; X*X; X = 0", "X", range(40), time="stationary")
    total = mpmath.besseli(0, 2 * mpmath.sqrt(20))
    assert_exact(found, [mpmath.mpf(20) ** n / mpmath.factorial(n) ** 2 / total for n in range(40)])


def test_a_small_culture_is_solved_exactly():
    """This is Pólya's urn, in which every split is equally likely."""
    found = exact_distribution(
        "A => 2 A; A; B => 2 B; B; A = 1; B = 1", "B", range(52), until="A + B >= 50"
    )
    assert_exact(found, [(0 < n < 50) / 49 for n in range(52)])
    assert found.attrs["exact"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (
            "X => 2 X; X; X => ; X*X/1e9; X = 10",
            {"time": 30},
            r"not first order, as '_J1'.*about 1e\+09 states",
        ),
        ("X => 2 X; X; X => ; X*X/1e5; X = 10", {"time": 30}, r"operations on 1\d\d,\d+ states"),
        (
            "X => 2 X; X; X = 1; at X > 9: X = 0",
            {"time": 3},
            "time of event '_E0' depends on counts",
        ),
        (
            "X => 2 X; X; X = 1; at time > 1: X = X/2",
            {"time": 3},
            "event '_E0' changes counts in another way",
        ),
        ("X => 2 X; X; X = poisson(3)", {"time": 3}, "draws the initial value of 'X'"),
        ("X => 2 X; F*X; F' = -X; F = 1; X = 1", {"time": 3}, "counts change 'F'"),
        ("X => ; time*X*X; X = 9", {"time": 3}, "changes with time, and not only in steps"),
        (
            "X => 2 X; X; X => ; X; X = 1",
            {"time": "stationary"},
            "no steady state: 'X' grows, or is at the edge",
        ),
        ("X => 2 X; X; X = 1", {"until": "X >= 1e6"}, "population in which 'X' is rare"),
        ("S => ; S; S => S + X; 1e-6*S; S = 9; X = 0", {"until": "S >= 1e6"}, "does not reach"),
    ],
)
def test_refusals_give_the_reason(model, options, message):
    with pytest.raises(ModelError, match=message):
        exact_distribution(model, "X", [1], timeout=60, **options)


@pytest.mark.parametrize(
    ("species", "counts", "options", "message"),
    [
        ("R", [1], {}, "Say when the counts are made"),
        ("R", [1.5], {"time": 1}, "whole numbers"),
        ("R", [-1], {"time": 1}, "whole numbers"),
        ("R", [], {"time": 1}, "at least one"),
        ("2*R", [1], {"time": 1}, "sum of different ones"),
        ("r", [1], {"time": 1}, "Did you mean 'R'"),
        ("R", [1], {"time": 1, "fraction": 0}, "fraction must be"),
        ("R", [1], {"time": "end"}, "number or 'stationary'"),
        ("R", [1], {"time": 1, "dilution": Regrowth(100, 2)}, "must be a Passage"),
        ("R", [1], {"time": 2, "dilution": Passage(4, interval=1, species=["[R]"])}, "be diluted"),
    ],
)
def test_wrong_options(species, counts, options, message):
    with pytest.raises(OptionError, match=message):
        exact_distribution(FLUCTUATION, species, counts, **options)


def test_a_loss_of_accuracy_is_reported():
    """Beside a heavy tail that is this faint, the bulk leaves only round-off."""
    model = "-> X; 5; -> Y; 1e-22; Y => 2 Y; 20*Y; X = 0; Y = 0"
    with pytest.warns(SbmlevoWarning, match="Round-off has cost 1 of the probabilities"):
        exact_distribution(model, "X + Y", [3, 200], time=1)


def test_the_timeout_holds():
    began = time.monotonic()
    with pytest.raises(RunError, match="timeout"):
        exact_distribution(
            "-> X; 1 + sin(1e3*time); X => ; X; X = 0", "X", range(9), time=150, timeout=0.2
        )
    assert time.monotonic() - began < 60
