"""Exact answers for games and graphs, and the questions that have none."""

import json
import math

import mpmath
import numpy as np
import pytest
from fixation_support import GAME, STAR, answers, contest
from scipy import stats
from support import CASES

from sbmlevo import SbmlevoError, SbmlevoWarning
from sbmlevo.fixation import fermi, from_model, moran, moran_on_graph, wright_fisher

ROWS = json.loads((CASES / "moran.json").read_text())
RING = np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1)


@pytest.mark.parametrize("method", ["direct", "matrix"])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['size']}-{row['payoff']}")
def test_values_solved_at_1200_digits(row, method):
    chain = moran(row["size"], row["payoff"], row["beta"])
    mutating = moran(row["size"], row["payoff"], row["beta"], mutation=0.01)
    questions = {
        "log_probability": lambda: chain.fixation_probability(log=True, method=method),
        "time": lambda: chain.fixation_time(method=method),
        "conditional_time": lambda: chain.fixation_time(conditional=True, method=method),
        "stationary_mean": lambda: (
            mutating.stationary_distribution(method) @ np.arange(row["size"] + 1)
        ),
    }
    for name, question in questions.items():
        assert question() == pytest.approx(row[name], rel=1e-9), name


def solve_densely(matrix, start):
    """The three quantities from a full transition matrix, by LAPACK."""
    inner = np.eye(len(matrix) - 2) - matrix[1:-1, 1:-1]
    phi = np.linalg.solve(inner, matrix[1:-1, -1])
    return [
        x[start - 1]
        for x in (phi, np.linalg.solve(inner, np.ones(len(phi))), np.linalg.solve(inner, phi) / phi)
    ]


def transition_matrix(process, n, beta, fitness, mutation):
    i = np.arange(n + 1.0)
    pa, pb = (2 * (i - 1) + 5 * (n - i)) / (n - 1), (i + 3 * (n - i - 1)) / (n - 1)
    fa, fb = (np.exp(beta * p) if fitness == "exponential" else 1 + beta * p for p in (pa, pb))
    born = i * fa / (i * fa + (n - i) * fb)
    born = born * (1 - mutation) + (1 - born) * mutation
    if process is wright_fisher:
        return stats.binom.pmf(i, n, born[:, None])
    up, down = born * (n - i) / n, (1 - born) * i / n
    if process is fermi:
        up = (n - i) / n * (mutation + (1 - mutation) * i / n / (1 + fb / fa))
        down = i / n * (mutation + (1 - mutation) * (n - i) / n / (1 + fa / fb))
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) + np.diag(1 - up - down)


@pytest.mark.parametrize("method", ["direct", "matrix"])
@pytest.mark.parametrize(
    ("process", "fitness"),
    [(moran, "exponential"), (moran, "linear"), (fermi, "exponential"), (wright_fisher, "linear")],
)
def test_processes_from_any_start(process, fitness, method):
    options = {} if process is fermi else {"fitness": fitness}
    for start in (1, 5, 11):
        expected = solve_densely(transition_matrix(process, 12, 0.3, fitness, 0), start)
        np.testing.assert_allclose(
            answers(process(12, GAME, 0.3, **options), method, start=start), expected, rtol=1e-10
        )
    shares = process(12, GAME, 0.3, mutation=0.05, **options).stationary_distribution(method)
    np.testing.assert_allclose(
        shares @ transition_matrix(process, 12, 0.3, fitness, 0.05), shares, rtol=1e-10
    )
    assert shares.sum() == pytest.approx(1)


def test_closed_forms_in_large_populations():
    n = 10**6
    assert moran(n, relative_fitness=1).fixation_time(True) == pytest.approx(n * (n - 1), rel=1e-9)
    assert moran(n, relative_fitness=1.000002).fixation_probability() == pytest.approx(
        (1 - 1 / mpmath.mpf(1.000002)) / (1 - mpmath.mpf(1.000002) ** -n), rel=1e-9
    )
    assert moran(n, relative_fitness=0.5).fixation_probability(log=True) == pytest.approx(
        -n * math.log(2), rel=1e-12
    )
    assert moran(n, relative_fitness=0.5).fixation_time(True) == pytest.approx(
        moran(n, relative_fitness=2).fixation_time(True), rel=1e-9
    )


def test_times_near_1e16_and_beyond_floats():
    chain = moran(150, [[0, 1], [1, 0]], 1)
    assert chain.fixation_time() > 1e16
    np.testing.assert_allclose(answers(chain, "matrix"), answers(chain), rtol=1e-10)
    chain = moran(10_000, [[0, 1], [1, 0]], 1)
    assert 2490 < chain.fixation_time(log=True) < 2520
    for question in (chain.fixation_time, moran(20, [[1, 2], [3, 4]], 100).fixation_probability):
        with pytest.raises(SbmlevoError, match="log=True"):
            question()


@pytest.mark.parametrize("payoff", [[[1, 3], [4, 1]], [[4, 0], [0, 5]], [[5, 5], [1, 1]]])
def test_the_matrix_method_under_strong_selection(payoff):
    chain, mutating = moran(1000, payoff, 3), moran(1000, payoff, 3, mutation=0.01)
    for start in (1, 500):
        np.testing.assert_allclose(
            answers(chain, "matrix", log=True, start=start),
            answers(chain, log=True, start=start),
            rtol=0,
            atol=1e-9,
        )
    np.testing.assert_allclose(
        mutating.stationary_distribution("matrix", log=True),
        mutating.stationary_distribution(log=True),
        rtol=0,
        atol=1e-9,
    )


def test_wright_fisher_under_strong_selection():
    shares = wright_fisher(300, [[4, 0], [0, 4]], 4, mutation=1e-4).stationary_distribution(
        log=True
    )
    np.testing.assert_allclose(shares, shares[::-1], rtol=1e-9)  # by symmetry
    even = wright_fisher(600, [[1, 3], [3, 1]], 8, start=300)
    assert even.fixation_probability() == pytest.approx(0.5, rel=1e-8)
    n, ratio = 12, 1e-60
    with mpmath.workdps(1000):
        born = [i * mpmath.mpf(ratio) / (i * mpmath.mpf(ratio) + n - i) for i in range(1, n)]
        steps = mpmath.matrix(
            [[math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(1, n + 1)] for p in born]
        )
        exact = mpmath.lu_solve(mpmath.eye(n - 1) - steps[:, : n - 1], steps[:, n - 1])[0]
        expected = float(mpmath.log(exact))
    found = wright_fisher(n, relative_fitness=ratio).fixation_probability(log=True)
    assert expected < -750
    assert found == pytest.approx(expected, rel=1e-12)


def test_weak_selection():
    for start in (1, 7):
        exact, weak = (
            moran(20, GAME, 1e-5).fixation_probability(start=start),
            moran(20, GAME, 1e-5).weak_selection_probability(start=start),
        )
        assert weak - start / 20 == pytest.approx(exact - start / 20, rel=1e-3)
    with pytest.warns(SbmlevoWarning, match="not weak"):
        moran(20, GAME, 1).weak_selection_probability()


def test_graphs():
    well_mixed = moran(6, relative_fitness=1.5)
    np.testing.assert_allclose(
        answers(moran_on_graph(np.ones((6, 6)), 1.5, start=2)), answers(well_mixed, start=2)
    )
    assert moran_on_graph(RING, 1.5).fixation_probability() == pytest.approx(
        well_mixed.fixation_probability()
    )
    assert moran_on_graph(STAR, 1.5).fixation_probability() > well_mixed.fixation_probability()
    assert moran_on_graph(STAR, 1, nodes=[0]).fixation_probability() == pytest.approx(
        1 / 26
    )  # by 1/degree
    large = moran_on_graph(np.roll(np.eye(60), 1, axis=1) + np.roll(np.eye(60), -1, axis=1), 1.2)
    with pytest.raises(SbmlevoError, match="simulation"):
        large.fixation_probability()
    estimate = large.fixation_probability(
        method="simulation", seed=1, confidence=1 - 1e-4, tolerance=0.3
    )
    assert (
        estimate.interval[0]
        < moran(60, relative_fitness=1.2).fixation_probability()
        < estimate.interval[1]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moran(10, GAME, mutation=0.1).fixation_probability(), "mutation on"),
        (lambda: from_model("A -> B; A - B; A = 5", "A").fixation_time(), "changing for ever"),
        (lambda: moran(10, GAME).fixation_probability("matrix"), "method='matrix'"),
        (lambda: moran(10, GAME).fixation_time("matrix"), "conditional must be True or False"),
        (lambda: from_model(contest(0, 1), "Mut").fixation_time(True), "no conditional time"),
        (lambda: moran(10, [[0, 1], [1, 0]], 1e12).fixation_time(method="matrix"), "resolve"),
        (lambda: moran(10, GAME).stationary_distribution(), "Without mutation"),
        (lambda: moran(10, [[-5, -5], [1, 1]], 1, fitness="linear"), "negative"),
        (lambda: moran(1, GAME), "at least 2"),
        (lambda: moran(10, [1, 2, 3]), "2×2"),
        (lambda: moran(10, GAME).fixation_time(True, start=0), "no conditional time"),
        (lambda: moran(10, GAME).fixation_time(start=11), "at most 10"),
        (lambda: moran_on_graph(np.eye(3), 1).fixation_time(), "coexist for ever"),
        (lambda: from_model(CASES / "event_timed_idle.ant", "Drug"), "'dose'"),
    ],
)
def test_impossible_questions(call, message):
    with pytest.raises(SbmlevoError, match=message):
        call()
