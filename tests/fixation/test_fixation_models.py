"""Fixation in reaction networks."""

import numpy as np
import pytest
from fixation_support import GAME, THREE, answers, contest
from scipy import stats
from support import CASES, Z_MAX, command

import sbmlevo
from sbmlevo import SbmlevoError
from sbmlevo.fixation import from_model, moran, networks


def test_a_network_under_strong_selection():
    network = from_model(moran(1000, [[1, 3], [4, 1]], 3).to_model(), "A", fixed="B == 0")
    assert network.fixation_probability(log=True) == pytest.approx(-1500.0001, abs=1e-4)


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
        from_model(THREE + "A = 20; B = 20; C = 20", "A")


@pytest.mark.parametrize("fitness", ["exponential", "linear"])
def test_a_moran_game_as_sbml(fitness, tmp_path):
    chain = moran(15, GAME, 0.4, fitness=fitness, start=3)
    chain.export(tmp_path / "game.xml")
    np.testing.assert_allclose(
        answers(from_model(tmp_path / "game.xml", "A")), answers(chain), rtol=1e-10
    )
