"""Mass action at small counts: the warning, and `combinatorial`."""

import io
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, assert_distribution, assert_follows, command, marginal, master_equation

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning

pytestmark = pytest.mark.filterwarnings("error:The law of")

DIMER = CASES / "exchange" / "deterministic_dimer_law.xml"  # loss: 2 A => ; 0.5*A^2; A = 2
IN_A_CELL = (
    "compartment c = 2; species A in c = 1, B in c = 0.5; J: 2 A -> B; c*(k*A^2 - 3*B); k = 5"
)


@pytest.mark.parametrize(
    ("reaction", "rates"),
    [
        ("2 A => B; 3*A^2", [60]),
        ("A + A => B; A*3*A", [60]),
        ("2 A => A; (2*A)^2/4", [20]),
        ("3 A => ; A^3", [60]),
        ("2 A => ; A^3", [100]),
        ("2 A + 2 B => ; A^2*B^2", [240]),
        ("2 A + 2 B => ; (A*B)^2", [240]),
        ("2 A => 2 A + B; A^2", [20]),
        ("2 $S => B; S^2; S = 2.5", [3.75]),
        ("2 $S => B; S^2; S = 0.5", [0]),
        ("2 A => ; A^n; n = 2", [20]),
        ("2 A => ; f; f := exp(-time)*A^2", [20]),
        ("function f(x) x*x end; 2 A => ; f(A)", [20]),
        ("2 A => ; piecewise(A^2, time < 1, 0)", [20]),
        ("2 A => ; A^2 + B*A^2", [100]),
        ("2 A -> B; A^2 - 2*B", [20, 8]),
        ("B -> 2 A; 2*B - A^2", [8, 20]),
        ("2 A -> 2 B; 2*(A^2 - B^2)", [40, 24]),
        # These are not mass action for concentrations.
        ("2 A => ; A*(A - 1)", [20]),
        ("2 A => ; A^2 - A", [20]),
        ("A => ; A^2", [25]),
        ("2 A => ; A", [5]),
        ("2 A => B; A^2/(25 + A^2)", [0.5]),
    ],
)
def test_rates(reaction, rates):
    model = sbmlevo.load(f"{reaction}; A = 5; B = 4", combinatorial=True)
    assert model.propensities() == pytest.approx(rates)


def test_one_individual_is_taken_off_the_count_not_the_concentration():
    model = sbmlevo.load(IN_A_CELL, system_size=3, combinatorial=True)
    assert model.propensities() == pytest.approx([5 * 6 * 5 / 6, 3 * 3])
    net = sbmlevo.simulate(model, 1, select="J")["J"][0, 0]
    assert net == pytest.approx((25 - 9) / 3)


def test_distribution_while_an_event_changes_the_volume():
    text = "compartment c = 1; species A in c = 7; 2 A => ; c*0.2*A^2; at time > 1: c = 4"
    model = sbmlevo.load(text, combinatorial=True)
    assert len(model.reactions) == 1
    exact = master_equation([7], [([-2], lambda a: 0.2 * a * (a - 1))], 1 + 2 / 4)
    result = sbmlevo.simulate(model, 3, points=2, runs=5000, seed=1)
    assert_distribution(result["A"][:, -1], marginal(exact, 0))


def test_the_option_follows_the_model():
    model = sbmlevo.load("2 A => ; k*A^n; A = 5; k = 1; n = 2", combinatorial=True)
    assert pickle.loads(pickle.dumps(model)).with_values({"k": 2}).propensities() == [40]
    assert model.with_values({"n": 1}).propensities() == [5]
    assert sbmlevo.load(model).combinatorial
    assert sbmlevo.load(sbmlevo.load(DIMER), combinatorial=True).propensities() == [1]
    with ThreadPoolExecutor(2) as executor:
        data = sbmlevo.sweep(model, {"A": [2]}, 0.5, runs=3000, seed=1, executor=executor)
    assert_follows(data["A"].values[0, :, -1] / 2, stats.bernoulli(np.exp(-1)))
    with pytest.raises(SbmlevoError, match="combinatorial must be True or False"):
        sbmlevo.load(DIMER, combinatorial="no")


@pytest.mark.filterwarnings("ignore:The saved model is in its own units")
@pytest.mark.parametrize(("source", "size"), [(DIMER, 1), (IN_A_CELL, 1), (IN_A_CELL, 3)])
def test_what_is_saved_has_the_same_rates(source, size, tmp_path):
    model = sbmlevo.load(source, system_size=size, combinatorial=True)
    sbmlevo.simulate(model, 1, select=[]).save(tmp_path / "a.nc")
    result = sbmlevo.read_result(tmp_path / "a.nc")
    result.save(tmp_path / "a.omex")
    result.save(tmp_path / "final.xml")
    sbmlevo.convert(model, tmp_path / "counts.xml", stochastic=True)
    sbmlevo.convert(model, tmp_path / "own.ant")
    for name, its_size in {
        "a.omex": 1,
        "counts.xml": 1,
        "final.xml": size,
        "own.ant": size,
    }.items():
        for again in (False, True):
            saved = sbmlevo.load(tmp_path / name, system_size=its_size, combinatorial=again)
            state = dict.fromkeys(model.species, 4)
            assert saved.propensities(state) == pytest.approx(model.propensities(state))


@pytest.mark.parametrize("options", [{}, {"keep": "summary"}, {"select": "B"}, {"select": []}])
@pytest.mark.parametrize(
    "text",
    [
        "loss: 2 A => B; 0.5*A^2; A = 2; B = 0",
        "loss: 2 A => B; 1e-6*A*A; A = 10; B = 0",
        "loss: 2 A => B; A^2; A = 2000; B = 0",
        "loss: 2 A => B; A^2; => A; 10; A = 0; B = 0",
        "loss: B -> 2 A; B - A^2; A = 0; B = 5",
        "loss: 2 A => B; 0.01*A^2; A = 9; B = 0; at time >= 5: A = 1000",
    ],
)
def test_small_counts_give_a_warning(text, options):
    with pytest.warns(SbmlevoWarning, match="'loss.*combinatorial=True") as caught:
        result = sbmlevo.simulate(text, 5, runs=3, seed=1, **options)
    assert len(caught) == 1
    assert list(result.to_xarray().data_vars) == list(result.names)
    assert ("A" in result.names) == ("select" not in options)


@pytest.mark.parametrize(
    "text",
    [
        "2 A => ; 1e-5*A^2; A = 10000",
        "2 A => ; 1e-4*A^2; => A; 1e4; A = 0",
        "A => 2 A; 2*A; 2 A => A; 1e-4*A^2; A = 20",
        "2 A => ; A*(A - 1); A = 2",
        "A => ; A^2; A = 2",
        "2 A => ; A^2; A = 1",
        "2 A => ; 0*A^2; A = 2",
    ],
)
def test_no_warning_where_the_option_would_change_nothing(text):
    plain, other = (
        sbmlevo.simulate(sbmlevo.load(text, combinatorial=flag), 8, seed=1)["A"][0, -1]
        for flag in (False, True)
    )
    assert plain == pytest.approx(other, rel=0.1, abs=2)


def test_a_sweep_warns_once_if_any_point_has_small_counts():
    with pytest.warns(SbmlevoWarning, match="'loss'") as caught:
        sbmlevo.sweep(DIMER, {"A": [5000, 4, 2]}, 1e-4)
    assert len(caught) == 1


@pytest.mark.slow
def test_command(tmp_path):
    assert "'loss'" in command("simulate", DIMER, "--t-end", 1, "-q").stderr
    flags = "--t-end", 1, "--points", 2, "--runs", 3000, "--seed", 1, "--combinatorial", "-q"
    done = command("simulate", DIMER, *flags, "-o", tmp_path / "a.omex", "-o", "-")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert not done.stderr
    assert_follows(table.query("time == 1")["A"] / 2, stats.bernoulli(np.exp(-1)))
    assert not command("run", tmp_path / "a.omex", "-o", tmp_path, "-q").stderr
    assert pd.read_csv(tmp_path / "report.csv")["A"].tolist() == table["A"].tolist()
    done = command("convert", DIMER, "--stochastic", "--combinatorial", "--to", "sbml")
    assert sbmlevo.load(done.stdout).propensities() == [1]
    facts = json.loads(command("inspect", DIMER, "--combinatorial", "--json").stdout)
    assert facts["reactions"][0]["law"] == "k*A*(A - 1)"
