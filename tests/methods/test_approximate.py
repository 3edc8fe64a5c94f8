"""Lazy Updating, τ-leaping and approximate BNB."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from support import APPROXIMATE, WORKLOADS, Z_MAX, assert_moments, assert_same_distribution

import sbmlevo

MODEL_B = "X => 2 X; 0.4*X; X = 10"
LOGISTIC = "X => 2 X; X; X => ; X^2/K; X = 100; K = 2000"


def final(text, t_end, name="X", **options):
    return sbmlevo.simulate(text, t_end, points=2, **{"seed": 1} | options)[name][:, -1]


@pytest.mark.parametrize("method", APPROXIMATE)
@pytest.mark.slow
def test_error_falls_with_the_tolerance(method):
    """The distance from the exact distribution, on the way up and at the equilibrium."""
    options = {"times": [3, 12], "runs": 4000}
    exact = sbmlevo.simulate(LOGISTIC, seed=1, method="direct", **options)["X"]
    errors = []
    for tolerance in (0.6, 0.15, 0.002 if method == "lazy-sdm" else 0.01):
        result = sbmlevo.simulate(LOGISTIC, seed=2, method=method, tolerance=tolerance, **options)
        assert (result.exact, result.tolerance) == (False, tolerance)
        errors.append(stats.ks_2samp(result["X"], exact, method="asymp").statistic.max())
    assert errors[0] > errors[1] > errors[2]
    for row in (0, 1):
        assert_same_distribution(result["X"][:, row], exact[:, row])


@pytest.mark.slow
def test_model_b_of_the_lazy_updating_paper():
    """2 to 3% low at tolerance 0.01, and unbiased at 0. One seed couples the two ensembles."""
    mean = 10 * np.exp(0.4 * 19.9)
    lazy, exact = (
        final(MODEL_B, 19.9, runs=3000, method="lazy-sdm", tolerance=t) for t in (0.01, 0)
    )
    assert_moments(exact, mean, np.sqrt(mean * (mean / 10 - 1)))
    assert 0.02 < 1 - lazy.mean() / exact.mean() < 0.03
    assert np.array_equal(exact[:50], final(MODEL_B, 19.9, runs=50, method="sdm"))


def test_hubs_are_found_and_spare_updates():
    model = sbmlevo.load(WORKLOADS / "atp_pathway.ant")

    def stats_of(**options):
        return sbmlevo.simulate(model, 1, seed=1, **options).stats

    exact, lazy = stats_of(method="sdm"), stats_of(method="lazy-sdm", tolerance=0.001)
    assert exact["updates"] > 8 * lazy["updates"]
    assert exact["skipped_updates"] == 0
    assert lazy["updates"] + lazy["skipped_updates"] == pytest.approx(exact["updates"], rel=0.02)
    assert stats_of(tolerance={"ATP": 0.001}) == lazy
    assert stats_of(tolerance={"X1": 0.01})["updates"] > 0.95 * exact["updates"]


@pytest.mark.parametrize("method", ["lazy-sdm", "tau-leap"])
@pytest.mark.parametrize("options", [{"tolerance": 0.9}, {"step": 5, "critical": 0}])
def test_counts_stay_positive_and_conserved(method, options):
    text = "2 A => B; 0.1*A^2; A => C; 20; B => 2 A; 0.1*B; A = 301; B = 0; C = 0"
    options = options if method == "tau-leap" else {"tolerance": 0.9}
    result = sbmlevo.simulate(text, 20, points=5, runs=300, seed=1, method=method, **options)
    assert min(result[name].min() for name in "ABC") >= 0
    assert (result["A"] + 2 * result["B"] + result["C"] == 301).all()


@pytest.mark.parametrize("method", ["tau-leap", "bnb-leap"])
def test_a_million_individuals_at_equilibrium(method):
    """Leaps longer than the relaxation time would inflate the noise many times over."""
    result = sbmlevo.simulate(
        sbmlevo.load(LOGISTIC).with_values({"K": 1e6, "X": 1e6}),
        30,
        points=2,
        runs=3000,
        seed=1,
        method=method,
    )
    assert result.mean("X")[-1] == pytest.approx(1e6, rel=1e-4)
    assert result.std("X")[-1] == pytest.approx(1000, rel=0.1)
    assert result.stats["steps"] < 3000 * 2000  # for 6e7 events a run


def test_tau_leap_follows_a_long_decay():
    values = final("X => ; X; X = 1e6", 5, runs=3000, method="tau-leap")
    exact = stats.binom(10**6, np.exp(-5))
    assert values.mean() == pytest.approx(exact.mean(), rel=0.002)
    assert values.std() == pytest.approx(exact.std(), rel=0.1)


@pytest.mark.parametrize("method", ["tau-leap", "bnb-leap"])
def test_rates_that_depend_on_time(method):
    values = final("X => ; (1 + sin(3*time))*X; X = 1e5", 2, runs=500, method=method)
    assert values.mean() == pytest.approx(1e5 * np.exp(-2 - (1 - np.cos(6)) / 3), rel=0.003)


@pytest.mark.parametrize("method", ["tau-leap", "bnb-leap"])
def test_a_threshold_is_found_to_within_the_tolerance(method):
    result = sbmlevo.simulate(
        "X => 2 X; X; X = 1e4", 99, points=2, until="X >= 1e6", runs=100, seed=1, method=method
    )
    assert result["X"][:, -1].max() < 1.04e6
    assert result.stop_time.mean() == pytest.approx(np.log(100), abs=0.04)


def test_bnb_leap_notices_a_mutant_that_levels_off():
    text = "W => W + M; 1e-6*W; M => 2 M; M; M => ; M^2/500; W = 1e5; M = 0"
    leaps, exact = (final(text, 25, "M", runs=3000, method=m) for m in ("bnb-leap", "direct"))
    assert_same_distribution(leaps, exact)


def competition(classes=6):
    """Fig. 5 of Mather et al."""
    text = (
        "X1 = 100; load := 1 + ("
        + " + ".join(f"{m}*X{m}" for m in range(1, classes + 1))
        + ")/1000\n"
    )
    for m in range(1, classes + 1):
        text += f"X{m} => 2 X{m}; {m}*X{m}/load\nX{m} => ; 0.1*X{m}\n"
        near = [n for n in (m - 1, m + 1) if 1 <= n <= classes]
        text += "".join(f"X{m} => X{m} + X{n}; {1e-3 / len(near)}*{m}*X{m}/load\n" for n in near)
    return sbmlevo.load(text)


def histogram_error(first, second):
    """Eq. S62 of Mather et al., which is near 1 for samples of one distribution."""
    a, b = (np.bincount((x // 250).astype(int), minlength=400) for x in (first, second))
    return ((a - b) ** 2).sum() / (a * (1 - a / len(first)) + b * (1 - b / len(first))).sum()


@pytest.mark.slow
def test_bnb_leap_needs_less_work_than_tau_leaping_on_competition():
    model = competition()
    assert sbmlevo.classify(model, 50).kind == "density-dependent"

    def run(**options):
        result = sbmlevo.simulate(model, 50, points=2, runs=3000, select="X2", **options)
        return result["X2"][:, -1], result.stats["steps"]

    exact, _ = run(seed=1, method="rssa")
    bnb, work = run(seed=2, method="bnb-leap", step=2)
    tau, tau_work = run(seed=3, method="tau-leap", step=2)  # which must shorten most of them
    assert 4 * work < tau_work
    assert max(histogram_error(exact, bnb), histogram_error(exact, tau)) < 1 + Z_MAX * 0.25


def survival(rates, t_end):
    """For a chain of one molecule, whose last state kills at the rate 1: the chance to live."""
    generator = np.diag([*rates, 1.0]) * -1 + np.diag(rates, 1)
    return expm(generator * t_end)[0].sum()


@pytest.mark.parametrize("method", ["bnb-leap", "tau-leap"])
@pytest.mark.parametrize(
    ("chain", "rates"), [("A => C; 0.1*A", [0.1]), ("A => B; 0.1*A; B => C; 5*B; B = 0", [0.1, 5])]
)
def test_a_rate_that_hangs_on_one_molecule(method, chain, rates):
    text = f"{chain}; X => ; X*C; X = 1e5; A = 1; C = 0"
    final = sbmlevo.simulate(text, 10, points=2, runs=6000, seed=1, method=method)["X"][:, -1]
    assert abs(final.mean() - 1e5 * survival(rates, 10)) < Z_MAX * stats.sem(final)


def test_bnb_leap_sees_a_threshold_coming():
    text = "X => ; piecewise(X, X > 500, 0); X = 10000"
    result = sbmlevo.simulate(text, 20, points=2, runs=500, seed=1, method="bnb-leap")
    assert abs(result.mean("X")[-1] - 500) < 0.03 * 500


@pytest.mark.parametrize("method", ["bnb-leap", "tau-leap"])
def test_a_timed_channel_that_is_switched_on(method):
    text = "Off => On; 0.1*Off; => Y; 20*On*(1 + sin(time)); Off = 1; On = 0; Y = 0"
    options = {"points": 2, "runs": 10_000, "seed": 1, "method": method, "tolerance": 0.1}
    final = sbmlevo.simulate(text, 30, **options)["Y"][:, -1]
    mean = quad(lambda t: 20 * (1 - np.exp(-0.1 * t)) * (1 + np.sin(t)), 0, 30, limit=200)[0]
    assert abs(final.mean() - mean) < Z_MAX * stats.sem(final)
