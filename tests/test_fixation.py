import json
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import CASES, P_MIN, Z_MAX, command

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning
from sbmlevo.fixation import fermi, from_model, moran, moran_on_graph, networks, wright_fisher

ROWS = json.loads((CASES / "moran.json").read_text())
GAME = [[2, 5], [1, 3]]
RING = np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1)
STAR = np.pad(np.ones((1, 5)), ((0, 5), (1, 0))) + np.pad(np.ones((5, 1)), ((1, 0), (0, 5)))
THREE = "".join(f"{a} + {b} => 2 {a}; {a}*{b}\n" for a in "ABC" for b in "ABC" if a != b)


def answers(chain, method="direct", **options):
    return [
        chain.fixation_probability(method=method, **options),
        *(chain.fixation_time(c, method, **options) for c in (False, True)),
    ]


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


def test_a_network_under_strong_selection():
    network = from_model(moran(1000, [[1, 3], [4, 1]], 3).to_model(), "A", fixed="B == 0")
    assert network.fixation_probability(log=True) == pytest.approx(-1500.0001, abs=1e-4)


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


def contest(wins, losses, more=""):
    return (
        f"Mut + Res => 2 Mut; w*Mut*Res; Mut + Res => 2 Res; v*Mut*Res; Mut = 1; Res = 9\n"
        f"w := {wins}; v := {losses}; {more}"
    )


def test_a_mutant_is_not_fixed_while_residents_remain():
    stalls = "piecewise(0, Mut == 5, 1)"
    for wins, losses, expected in ((0, 0, 0), (0, 1, 0), (stalls, stalls, 0), (1, 0, 1)):
        found = from_model(contest(wins, losses), "Mut").fixation_probability()
        assert found == pytest.approx(expected, abs=1e-14)
    odd = from_model("2 Res => Mut; Res; Res = 5; Mut = 1", "Mut")
    assert (odd.size, odd.fixation_probability()) == (3, pytest.approx(1))


def test_a_condition_ends_the_search_but_not_the_stationary_distribution():
    chain = from_model("X => 2 X; 1.5*X; X => ; X; X = 1", "X", fixed="X >= 100")
    assert chain.fixation_probability() == pytest.approx((1 / 3) / (1 - 1.5**-100), rel=1e-12)
    chain = from_model("A -> B; 3*A - B; A = 9", "A", fixed="A == 5")
    np.testing.assert_allclose(chain.stationary_distribution(), stats.binom.pmf(range(10), 9, 0.25))


def test_one_way_mutation():
    model, i = contest(1.5, 1, "Res => Mut; 0.01*Res"), np.arange(10)
    up, down = (1.5 * i + 0.01) * (10 - i), i * (10 - i)
    matrix = np.diag(up + down) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
    expected = np.linalg.solve(matrix, np.ones(10))[1]
    assert from_model(model, "Mut").fixation_time() == pytest.approx(expected, rel=1e-10)
    for method in ("direct", "matrix", "simulation"):
        shares = from_model(model, "Res").stationary_distribution(method, seed=1)
        assert shares.tolist() == [1] + [0] * 10


def test_a_simulated_distribution_keeps_honest_intervals():
    chain = moran(60, relative_fitness=3, mutation=0.05)
    found = pickle.loads(pickle.dumps(chain.stationary_distribution("simulation", seed=1)))
    assert found[0] == 0 < chain.stationary_distribution()[0] < found.interval[1][0] < 1e-3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--size", 20, "--payoff", "2,5,1,3", "--beta", ""], "--beta needs"),
        (["--size", ",", "--payoff", "2,5,1,3"], "--size"),
        (["--graph", "ring.txt", "--species", "A"], "does not apply"),
    ],
)
def test_wrong_calls(flags, message):
    assert message in command("fixation", *flags).stderr


def test_weak_selection():
    for start in (1, 7):
        exact, weak = (
            moran(20, GAME, 1e-5).fixation_probability(start=start),
            moran(20, GAME, 1e-5).weak_selection_probability(start=start),
        )
        assert weak - start / 20 == pytest.approx(exact - start / 20, rel=1e-3)
    with pytest.warns(SbmlevoWarning, match="not weak"):
        moran(20, GAME, 1).weak_selection_probability()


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


def test_from_model_agrees_with_simulate():
    chain = from_model(CASES / "moran_fixation.ant", "Mut")
    assert chain.fixation_probability() == pytest.approx(0.33921585523, abs=1e-11)
    assert from_model(CASES / "moran_fixation.ant", "Res").fixation_probability() == pytest.approx(
        1 - 0.33921585523
    )
    result = sbmlevo.simulate(
        CASES / "moran_fixation.ant",
        1e3,
        points=2,
        until="Mut == 0 || Res == 0",
        runs=50_000,
        seed=1,
    )
    for conditional, times in (
        (False, result.stop_time),
        (True, result.stop_time[result["Mut"][:, -1] == 10]),
    ):
        assert abs(chain.fixation_time(conditional) - times.mean()) < Z_MAX * stats.sem(times)
    assert "sbmlevo fixation" in " ".join(
        command("inspect", CASES / "moran_fixation.ant").stdout.split()
    )


def test_from_other_models(monkeypatch):
    big = sbmlevo.load(CASES / "moran_fixation.ant").with_values({"Res": 999_999})
    assert from_model(big, "Mut").fixation_probability() == pytest.approx(1 / 3)
    three, two = (
        from_model(THREE + "A = 6; B = 10; C = 24", "A"),
        from_model(THREE + "A = 6; B = 34; C = 0", "A"),
    )
    np.testing.assert_allclose(
        answers(three), answers(two), rtol=1e-10
    )  # neutral residents can be lumped
    assert three.fixation_probability() == pytest.approx(6 / 40)
    assert from_model(
        "A => ; A; B => ; 3*B; A = 1; B = 1", "A", fixed="B == 0 && A > 0"
    ).fixation_probability() == pytest.approx(0.75)
    for text in ("A -> B; 3*A - B; A = 9; B = 0", "A -> B; 3*A - B; B -> C; B - C; A = 9"):
        np.testing.assert_allclose(
            from_model(text, "A").stationary_distribution(),
            stats.binom.pmf(range(10), 9, 1 / 7 if "C" in text else 1 / 4),
        )
    monkeypatch.setattr(networks, "MAX_STATES", 500)
    with pytest.raises(SbmlevoError, match=r"500 states.*simulation"):
        from_model("X => 2 X; X; X = 1", "X")


@pytest.mark.parametrize("fitness", ["exponential", "linear"])
def test_a_moran_game_as_sbml(fitness, tmp_path):
    chain = moran(15, GAME, 0.4, fitness=fitness, start=3)
    chain.export(tmp_path / "game.xml")
    np.testing.assert_allclose(
        answers(from_model(tmp_path / "game.xml", "A")), answers(chain), rtol=1e-10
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
        (lambda: moran_on_graph(np.eye(3), 1), "not connected"),
        (lambda: from_model(CASES / "event_timed_idle.ant", "Drug"), "'dose'"),
    ],
)
def test_impossible_questions(call, message):
    with pytest.raises(SbmlevoError, match=message):
        call()


def test_command_line(tmp_path):
    facts = json.loads(
        command("fixation", "--size", 20, "--payoff", "1,2,3,4", "--beta", 100, "--json").stdout
    )
    assert (facts["fixation_probability"], facts["log_fixation_probability"]) == (
        None,
        pytest.approx(-3700),
    )
    assert (
        "0.33921585523"
        in command("fixation", CASES / "moran_fixation.ant", "--species", "Mut").stdout
    )
    done = command(
        "fixation",
        "--size",
        "20,50",
        "--payoff",
        "1,2,3,4",
        "--beta",
        "0.1,1,100",
        "--plot",
        tmp_path / "a.png",
    )
    assert (
        len(done.stdout.splitlines()),
        "e-1607" in done.stdout,
        (tmp_path / "a.png").exists(),
    ) == (8, True, True)
    (tmp_path / "ring.txt").write_text("a b\nb,c\nc a # closes it\n")
    assert "0.33333333333" in command("fixation", "--graph", tmp_path / "ring.txt").stdout
