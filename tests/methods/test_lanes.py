"""A run has the same numbers in any vector lane and on the scalar kernel."""

import numpy as np
import pytest
from support import WORKLOADS

import sbmlevo
from sbmlevo.methods.lanes import program as lanes

MODELS = {
    "vilar": WORKLOADS / "vilar.ant",
    "toggle": WORKLOADS / "toggle.ant",
    "sir": "S + I => 2 I; 0.01*S*I; I => R; I; S = 300; I = 1; R = 0",
    "awkward": """
        compartment c = 2; species A in c = 9, B in c = 0, C in c = 1
        2 A -> B; A^2 - 3*B; 3 A => C; 0.1*A*(A - 0.5)*(A - 1); C => ; 2; => 4 A; exp(-B/9) + abs(sin(C))
        B => ; piecewise(B, A > 2, max(0, C - 1)); C => C; 1; A => 2 A; A/(A + B)
    """,
}


def run(model, runs, **options):
    return sbmlevo.simulate(
        model, 7, points=30, runs=runs, seed=1, method="direct", workers=1, **options
    )


@pytest.mark.parametrize("width", [2, 4, 8, 16])
@pytest.mark.parametrize("name", MODELS)
def test_vector_and_scalar_runs_are_identical(name, width, monkeypatch):
    model = sbmlevo.load(MODELS[name])
    select = [*model.species, f"[{model.species[0]}]", model.reactions[0]]
    scalar = run(model, 37, select=select, until="false")  # a condition keeps it off the lanes
    used = []
    monkeypatch.setattr(lanes.LaneProgram, "is_ready", lambda *_: True)
    monkeypatch.setattr(lanes.LaneProgram, "width_for", lambda *_: used.append(width) or width)
    vector = run(model, 37, select=select)
    assert used
    assert vector.stats == scalar.stats
    assert all(np.array_equal(vector[name], scalar[name]) for name in select)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("=> X; 9; => Y; sqrt(3 - X)", "NaN.* in run 0"),
        ("=> X; 9; X = 2^53 - 5", "overflows.* in run 0"),
    ],
)
def test_failures_are_those_of_the_scalar_kernel(text, message, monkeypatch):
    monkeypatch.setattr(lanes.LaneProgram, "is_ready", lambda *_: True)
    with pytest.raises(sbmlevo.SbmlevoError, match=message):
        run(text, 40)
