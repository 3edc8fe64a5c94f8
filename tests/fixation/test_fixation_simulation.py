"""Simulated estimates of fixation, against the exact values."""

import pickle

import numpy as np
import pytest
from fixation_support import GAME, STAR, THREE, answers
from scipy import stats
from support import P_MIN, Z_MAX

from sbmlevo import SbmlevoError, SbmlevoWarning
from sbmlevo.fixation import from_model, moran, moran_on_graph, wright_fisher


def test_a_simulated_distribution_keeps_honest_intervals():
    chain = moran(60, relative_fitness=3, mutation=0.05)
    found = pickle.loads(pickle.dumps(chain.stationary_distribution("simulation", seed=1)))
    assert found[0] == 0 < chain.stationary_distribution()[0] < found.interval[1][0] < 1e-3


@pytest.mark.parametrize(
    "chain",
    [
        moran(8, GAME, 0.2),
        wright_fisher(8, GAME, 0.2),
        moran_on_graph(STAR, 1.5),
        from_model(THREE + "A = 2; B = 1; C = 2", "A"),
    ],
    ids=repr,
)
def test_intervals_cover_at_their_stated_rate(chain):
    exact, trials = answers(chain), 120
    found = [
        answers(chain, "simulation", seed=seed, tolerance=0.04, confidence=0.8)
        for seed in range(trials)
    ]
    for value, estimates in zip(exact, zip(*found, strict=True), strict=True):
        covered = sum(e.interval[0] <= value <= e.interval[1] for e in estimates)
        assert stats.binomtest(covered, trials, 0.8).pvalue > P_MIN
        assert abs(np.mean(estimates) - value) < Z_MAX * np.std(estimates) / np.sqrt(trials)


@pytest.mark.parametrize(
    "chain",
    [
        moran(30, GAME, 0.05, mutation=0.05),
        wright_fisher(30, GAME, 0.05, mutation=0.05),
        moran_on_graph(STAR, 1.2, mutation=0.1),
    ],
    ids=repr,
)
def test_simulated_stationary_distribution(chain):
    exact, found = (
        chain.stationary_distribution(),
        chain.stationary_distribution("simulation", seed=1),
    )
    assert np.abs(found - exact).sum() / 2 < 0.02
    assert ((found.interval[0] <= exact) & (exact <= found.interval[1])).mean() > 0.6


def test_simulation_keeps_to_its_cap():
    with pytest.raises(SbmlevoError, match=r"none of .* below"):
        moran(50, [[1, 0], [0, 1]], 2).fixation_probability(
            method="simulation", seed=1, max_steps=10**5
        )
    with pytest.raises(SbmlevoError, match="of the first 100 runs"):
        moran(200, [[0, 1], [1, 0]], 2).fixation_time(method="simulation", seed=1, max_steps=10**5)
    with pytest.warns(SbmlevoWarning, match="max_steps"):
        assert (
            not moran(100, [[1, 0], [0, 1]], 2, mutation=1e-3)
            .stationary_distribution("simulation", seed=1, max_steps=10**6)
            .converged
        )


@pytest.mark.parametrize(
    ("slow", "conditional", "exact"),
    [("1e-12", False, 1e6), ("1e-12", True, 1e6), ("2e-6", False, 1.5)],
)
def test_a_time_that_misses_a_rare_slow_path_has_not_converged(slow, conditional, exact):
    text = f"A => ; A; A => B; 1e-6*A; B => ; {slow}*B; A = 1; B = 0"
    chain = from_model(text, "A", fixed="A + B == 0")
    with pytest.warns(SbmlevoWarning, match="has not converged"):
        found = chain.fixation_time(conditional, "simulation", seed=1)
    assert not found.converged
    assert found.interval[1] == pytest.approx(exact, rel=1e-5)


def test_a_distribution_that_misses_a_rare_lasting_state_has_not_converged():
    # The trap holds one M, so neither of the chains from the ends starts in it.
    text = """O => 2 M; O; 2 M => O; M*(M - 1); O => M + T; 1e-9*O; M + T => O; 1e-12*M*T
        O = 1; M = 0; T = 0"""
    chain = from_model(text, "M")
    with pytest.warns(SbmlevoWarning, match="has not converged"):
        found = chain.stationary_distribution("simulation", seed=1)
    assert not found.converged
    assert found.interval[1][1] == pytest.approx(1000 / 1001.5)


@pytest.mark.parametrize(
    "chain", [wright_fisher(4000, relative_fitness=2), moran_on_graph(1 - np.eye(13), 2)], ids=repr
)
def test_a_time_that_cannot_be_checked_says_so(chain):
    with pytest.warns(SbmlevoWarning, match="Sampling cannot see"):
        chain.fixation_time(method="simulation", seed=1, tolerance=0.1)
