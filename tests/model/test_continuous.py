"""What rate rules, continuous species and random draws mean, and that files keep them."""

import math
import pickle

import numpy as np
import pytest

import sbmlevo
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.model import network_of

DOSED = """G => C; G; C => ; C/(C + 2); kill: S => ; (1 + 0.1*C/(C + 1))*S
take: 0.1 C + S => R; S; G = 2.5; C = 0.3; S = 10"""
GROWING = """compartment V = 2, W; V' = 1; W := 1 + time; species A in V = 3, B in W = 4
A' = -A; B' = 1; speed := rateOf(A); at time > 0.5: V = 5"""
RANDOM = (
    "k = uniform(1, 2); j = 2*k; X = poisson(9*j); X => ; j*X; at time > 1: X = binomial(X, 0.5)"
)


def test_continuous_species_flow_and_are_shifted():
    model = sbmlevo.load(DOSED, continuous=["C", "G"])
    network = network_of(pickle.loads(pickle.dumps(model.with_values({"G": 1.5}))))
    assert model.continuous == ("G", "C")
    assert model.reactions == ("kill", "take")
    assert evaluate(network.flows["C"], network.start) == pytest.approx(1.5 - 0.3 / 2.3)
    assert network.ranges == {"G": (0, math.inf), "C": (0, math.inf)}
    assert model.propensities({"C": 0.09})[1] == 0
    assert sbmlevo.load(model, continuous="all").reactions == ()


def test_a_real_amount_is_used_up_whatever_the_round_off():
    model = sbmlevo.load("0.1 C => R; 50; C = 0.3", continuous=["C"])
    result = sbmlevo.simulate(model, 5, seed=1)
    assert (result["R"][0, -1], result["C"][0, -1]) == (3, 0)


def test_what_can_fall_below_zero_is_not_said_to_stay_above():
    ranges = network_of(sbmlevo.load("x' = -1; y' = x; z' = -x*z; x = 1; y = 1; z = 1")).ranges
    assert [ranges[name][0] for name in "xyz"] == [-math.inf, -math.inf, 0]


@pytest.mark.parametrize("stochastic", [False, True])
def test_rate_rules_in_changing_compartments(stochastic, tmp_path):
    sbmlevo.convert(GROWING, tmp_path / "m.xml", stochastic=stochastic)
    result = sbmlevo.simulate(tmp_path / "m.xml", 1, method="ode", select=["A", "B", "speed"])
    concentration = 3 * math.exp(-1) * 2.5 / 5  # the event keeps the amount
    expected = [5.5 * concentration, 10, -concentration]
    np.testing.assert_allclose([result[n][0, -1] for n in result.names], expected, 1e-6)


def test_each_call_draws_anew_and_each_argument_once():
    network = network_of(sbmlevo.load("function f(x) x - x + normal(0, 1) end; a = f(f(1))"))
    assert [draw.kind for draw in network.draws.values()] == ["normal", "normal"]


def test_what_follows_a_draw_is_not_folded_until_it_is_set():
    model = sbmlevo.load(RANDOM)
    assert [name for name, _ in network_of(model).random_start] == ["k", "j", "X"]
    assert network_of(model).ranges == {"k": (1, 2), "j": (2, 4)}
    assert [name for name, _ in network_of(model.with_values({"k": 1})).random_start] == ["X"]


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize(("text", "continuous"), [(DOSED, ["C", "G"]), (RANDOM, None)])
def test_a_converted_model_gives_the_same_runs(text, continuous, stochastic, tmp_path):
    model = sbmlevo.load(text, continuous=continuous)
    sbmlevo.convert(model, tmp_path / "m.xml", stochastic=stochastic)
    first, second = (
        sbmlevo.simulate(m, 2, runs=5, seed=1, method="direct") for m in (model, tmp_path / "m.xml")
    )
    for name in model.species:
        np.testing.assert_allclose(first[name], second[name], 1e-5, 1e-7)


def test_a_final_state_stays_continuous(tmp_path):
    result = sbmlevo.simulate(sbmlevo.load(DOSED, continuous=["C", "G"]), 1, seed=1)
    result.save(tmp_path / "end.xml")
    model = sbmlevo.load(tmp_path / "end.xml")
    assert model.continuous == ("G", "C")
    assert model.initial_state[0] == pytest.approx(2.5 / math.e)


def test_an_older_level_is_refused_where_it_would_lose_a_draw(tmp_path):
    with pytest.raises(sbmlevo.SbmlevoError, match=r"would lose.*distrib"):
        sbmlevo.convert(RANDOM + "; y = normal(X, 1) + gamma(1, 2)", tmp_path / "m.xml", level=2)


@pytest.mark.parametrize(
    ("model", "given", "needed"),
    [
        ("A => 0.5 B + 0.5 C; A; A => 1.5 D; A; A = 9", [], ["B", "C", "D"]),
        ("A => 0.5 B + 0.5 C; A; A = 9", ["B"], ["B", "C"]),
        ("A => B; A; B => C; B; C => D; C; A = 9; v := rateOf(B)", [], ["A", "B", "C"]),
    ],
)
def test_a_refusal_names_all_that_must_be_continuous(model, given, needed):
    model += "; B = 0; C = 0; D = 0"
    with pytest.raises(sbmlevo.SbmlevoError) as refusal:
        sbmlevo.load(model, continuous=given)
    assert f"continuous={needed}" in str(refusal.value)
    sbmlevo.load(model, continuous=needed)
