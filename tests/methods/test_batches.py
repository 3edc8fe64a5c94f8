"""Frequent mutations and switching in batches, and the thresholds that the leaps find."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.linalg import expm
from support import P_MIN, Z_MAX, final_states

import sbmlevo

TOLERANCE = 0.03
LEAPS = ["bnb-leap", "tau-leap"]

SWITCHING = "S => 2 S; S\nR => 2 R; 0.5*R\nS => R; 0.1*S\nR => S; 0.2*R\nS = {}; R = {}"
CHANGES = np.array([[1, 0], [0, 1], [-1, 1], [1, -1]])
RATES = np.array([[1, 0], [0, 0.5], [0.1, 0], [0, 0.2]])
GROWTH = CHANGES.T @ RATES


def simulate(model, t_end, runs, method="bnb-leap", **options):
    options = {"points": 2, "seed": 1, "workers": 1, "timeout": 20} | options
    return sbmlevo.simulate(model, t_end, runs=runs, method=method, tolerance=TOLERANCE, **options)


def switching_moments(start, t_end):
    """The means and the variances, whose equations are linear and closed."""
    slopes = np.zeros((6, 6))
    slopes[:2, :2] = GROWTH
    slopes[2:, 2:] = np.kron(GROWTH, np.eye(2)) + np.kron(np.eye(2), GROWTH)
    slopes[2:, :2] = np.einsum("ri,rj,rk->ijk", CHANGES, CHANGES, RATES).reshape(4, 2)
    moments = expm(slopes * t_end)[:, :2] @ start
    return moments[:2], moments[[2, 5]]


def assert_near(sample, mean, variance):
    error = Z_MAX / math.sqrt(len(sample))
    assert abs(sample.mean() - mean) < TOLERANCE * mean / 10 + error * math.sqrt(variance)
    assert abs(sample.var() / variance - 1) < TOLERANCE + error * math.sqrt(2)


@pytest.mark.parametrize("start", [(1e4, 1e3), (1e12, 1e11)])
def test_switching_has_its_means_and_variances(start):
    result = simulate(SWITCHING.format(*start), 3, 2000)
    for name, *moments in zip("SR", *switching_moments(start, 3), strict=True):
        assert_near(result[name][:, -1], *moments)


def test_batches_keep_conservation_laws():
    model = """
        A => B + W; A*(1 + B/1e12); B => A + V; 2*B; S => 2 S; S/10
        S = 1; A = 9e11; B = 1e11; W = 1e11; V = 1e11"""
    result = simulate(model, 3, 50, points=7, until="W >= 2e12")
    assert (result["A"] + result["B"] == 1e12).all()
    assert (result["B"] - result["W"] + result["V"] == 1e11).all()
    assert (final_states(result) >= 0).all()
    assert result.stats["steps"] < 50 * 5000


def test_rare_mutations_stay_single_beside_batches():
    """The first Q comes at the rate exp(t), and cuts a span short."""
    model = "S => 2 S; S\nS => S + R; 0.01*S\nS => S + Q; 1e-9*S\nS = 1e9; R = 1e7; Q = 0"
    result = simulate(model, 100, 2000, until="Q >= 1")
    assert (result["Q"][:, -1] == 1).all()
    assert stats.kstest(np.expm1(result.stop_time), "expon").pvalue > P_MIN
    errors = result["R"][:, -1] / (1e7 * np.exp(result.stop_time)) - 1
    assert np.abs(errors).max() < TOLERANCE


@pytest.mark.parametrize("method", LEAPS)
@pytest.mark.parametrize(
    ("text", "quantity", "level"),
    [
        ("S + R >= 1e12", lambda s, r: s + r, 1e12),
        ("R >= 1e10", lambda s, r: r, 1e10),
        ("R/(S + R) <= 0.3", lambda s, r: r / (s + r), 0.3),
    ],
)
def test_leaps_find_a_threshold_in_time_and_size(method, text, quantity, level):
    start = np.array([1e9, 1e9])
    when = optimize.brentq(lambda t: quantity(*expm(GROWTH * t) @ start) - level, 0, 20)
    result = simulate(SWITCHING.format(*start), 20, 10, method, until=text)
    states = np.stack([result["S"][:, -1], result["R"][:, -1]])
    assert np.abs(result.stop_time - when).max() < TOLERANCE * min(when, 1)
    assert np.abs(quantity(*states) / level - 1).max() < TOLERANCE / 10
    assert np.abs(states.T / (expm(GROWTH * when) @ start) - 1).max() < TOLERANCE


@pytest.mark.parametrize("method", LEAPS)
def test_leaps_find_a_threshold_of_crowded_growth(method):
    model = "S => 2 S; S\nS => ; (0.5 + S/2e12)*S\nS = 1e9"
    result = simulate(model, 100, 10, method, until="S >= 9e11")
    assert np.abs(result.stop_time - 2 * math.log(9 * 999)).max() < TOLERANCE
    assert np.abs(result["S"][:, -1] / 9e11 - 1).max() < TOLERANCE / 10


@pytest.mark.parametrize("share", [0.1, 0])
@pytest.mark.parametrize("factor", [None, 20])
def test_cost_does_not_grow_with_the_counts(share, factor):
    def steps(size):
        until = factor and f"S + R >= {factor * size}"
        return simulate(SWITCHING.format(size, share * size), 4, 5, until=until).stats["steps"]

    assert steps(1e13) < 5 * steps(1e6)
