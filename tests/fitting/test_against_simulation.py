"""`exact_distribution` against `simulate`, on random first-order networks and on cultures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_distribution

import sbmlevo
from sbmlevo.evolution import Passage

NAMES = "ABC"
species = st.sampled_from(NAMES)
RATES = [
    "0.3",
    "1",
    "1e-3",
    "(1 + sin(5*time))/2",
    "piecewise(2, time < 0.4, 0)",
    "k",
    "max(1 - time, 0)",
    "200*exp(-((time - 0.7)/0.002)^2)",
]
EVENTS = [
    "",
    "at time > 0.5: k = 0.1",
    "at time >= 0.5: A = A + 2",
    "at time >= 1: B = 0",
    "at time > 0.3: A = A + B, B = 1",
    "at time > 0.8: C = binomial(C, 0.3)",
]


@st.composite
def networks(draw):
    lines = [
        f"{name} => ; 0.1*{name}; {name} = {draw(st.sampled_from([0, 1, 1, 6]))}" for name in NAMES
    ]
    for _ in range(draw(st.integers(1, 5))):
        parent, rate = draw(st.sampled_from([*NAMES, ""])), draw(st.sampled_from(RATES))
        products = " + ".join(draw(st.lists(species, min_size=not parent, max_size=3)))
        lines.append(f"{parent} => {products}; ({rate})*{parent or 2}")
    return "\n".join([*lines, "k = 0.8", draw(st.sampled_from(EVENTS))])


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(networks(), st.sets(species, min_size=1), st.sampled_from([1, 0.3]), st.booleans())
def test_random_first_order_networks(text, counted, fraction, is_diluted):
    model, dilution = sbmlevo.load(text), Passage(2, interval=0.5) if is_diluted else None
    result = sbmlevo.simulate(
        model, 1.2, points=2, runs=10_000, seed=1, dilution=dilution, method="direct"
    )
    present = sum(result[name][:, -1] for name in counted).astype(int)
    sample = np.random.default_rng(1).binomial(present, fraction)
    counts = range(min(sample.max(), 300) + 1)
    found = sbmlevo.exact_distribution(
        model,
        " + ".join(sorted(counted)),
        [*counts, f">{counts[-1]}"],
        time=1.2,
        fraction=fraction,
        dilution=dilution,
    )
    assert found.sum() == pytest.approx(1, abs=1e-7)
    assert_distribution(sample, found.iloc[:-1].to_dict())


CULTURES = {
    "deaths, and a cost of resistance": "S => ; 0.4*S; S => S + R; 2e-7*S; R => 2 R; 0.9*R; R => ; 0.4*R",
    "two steps": "S => S + M; 1e-4*S; M => 2 M; M; M => M + R; 5e-4*M; R => 2 R; R; M = 0",
    "back mutation": "S => R; 3e-7*S; R => S; 0.2*R; R => 2 R; R",
    "phenotypic lag": "S => S + M; 5e-7*S; M => 2 M; M; M => R; 0.5*M; R => 2 R; R; M = 0",
}


@pytest.mark.parametrize("name", CULTURES)
def test_cultures_that_stop_at_a_size(name):
    model = sbmlevo.load(f"S => 2 S; S; S = 3; R = 0; {CULTURES[name]}")
    until = f"{' + '.join(model.species)} >= 1e7"
    result = sbmlevo.simulate(model, 100, points=2, runs=3000, seed=1, until=until).where("stopped")
    found = sbmlevo.exact_distribution(model, "R", range(500), until=until)
    assert_distribution(result["R"][:, -1].astype(int), found.to_dict())


def test_a_projection_that_stops_at_a_condition():
    model = sbmlevo.load("S + I => 2 I; 0.1*S*I; I => R; I; S = 25; I = 1; R = 0")
    result = sbmlevo.simulate(model, 100, points=2, runs=20_000, seed=1, until="I >= 8").where(
        "stopped"
    )
    found = sbmlevo.exact_distribution(model, "R", range(27), until="I >= 8")
    assert_distribution(result["R"][:, -1].astype(int), found.to_dict())
    result = sbmlevo.simulate(model, 1.5, points=2, runs=20_000, seed=1, until="I >= 8")
    found = sbmlevo.exact_distribution(model, "R", range(27), until="I >= 8", time=1.5)
    assert_distribution(result["R"][:, -1].astype(int), found.to_dict())
