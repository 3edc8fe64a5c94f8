"""The SBML Test Suite's cases for a deterministic solver: every eighth, or `--all-cases`."""

import re

import numpy as np
from support import shared

import sbmlevo

CASES = shared("sbml-test-suite/semantic-ode/*")


def pytest_generate_tests(metafunc):
    metafunc.parametrize("folder", CASES[:: 1 if metafunc.config.getoption("--all-cases") else 8])


def test_case(folder):
    text = next(folder.glob("*-settings.txt")).read_text()
    settings = {key: re.findall(r"[^\s,]+", v) for key, v in re.findall(r"(\w+):(.*)", text)}
    start, duration, steps, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "steps", "absolute", "relative")
    )
    table = np.loadtxt(next(folder.glob("*-results.csv")), delimiter=",", skiprows=1, ndmin=2)
    model = sbmlevo.load(max(folder.glob("*-sbml-*.xml")), continuous="all")
    as_concentration = set(settings["concentration"]) & set(model.species)
    names = [f"[{v}]" if v in as_concentration else v for v in settings["variables"]]
    times = start + np.arange(steps + 1) * duration / steps
    result = sbmlevo.simulate(model, times=times, method="ode", select=names, seed=1)
    for name, expected in zip(names, table.T[1:], strict=True):
        np.testing.assert_allclose(result[name][0], expected, relative, absolute, err_msg=name)
