"""Every exact method in the registry, on cases with known answers and on the SBML Test Suite."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import CASES, EXACT, Z_MAX, assert_moments, shared

import sbmlevo

EXPECTED = json.loads((CASES / "expected.json").read_text())


def applies(method, model):
    """BNB refuses a network that is not of first order and has nothing to pass over."""
    try:
        return bool(sbmlevo.simulate(model, 1e-9, method=method))
    except sbmlevo.errors.ModelError:
        return False


@pytest.mark.parametrize("method", ["auto", *EXACT])
@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_case(case, method):
    model = sbmlevo.load(CASES / case["file"])
    if method != "auto" and not applies(method, model):
        with pytest.raises(sbmlevo.SbmlevoError, match="first-order"):
            sbmlevo.simulate(model, case["t_end"], method=method)
    elif method not in ("auto", "bnb") and model.propensities().sum() > 1e9:
        with pytest.raises(sbmlevo.SbmlevoError, match="timeout"):  # it would take years
            sbmlevo.simulate(model, case["t_end"], method=method, timeout=0.1)
    else:
        result = sbmlevo.simulate(model, case["t_end"], points=5, runs=4000, seed=1, method=method)
        assert result.exact
        assert result.method == (case.get("method", result.method) if method == "auto" else method)
        assert_moments(result[case["variable"]][:, -1], case["mean"], case["sd"])


def read_case(path):
    number = path.name[:5]
    text = (path.parent / f"{number}-settings.txt").read_text()
    settings = {
        key: [word for word in re.split(r"[\s,()]+", value) if word]
        for key, value in re.findall(r"(\w+):(.*)", text)
    }
    table = pd.read_csv(
        path.parent / f"{number}-results.csv", header=None, dtype=str, na_filter=False
    )
    table = table.iloc[1:, 1:].astype(float).set_axis(table.iloc[0, 1:].str.strip(), axis=1)
    start, duration = (float(settings[key][0]) for key in ("start", "duration"))
    steps = int(settings["steps"][0])
    times = start + np.arange(steps + 1) * duration / steps
    return settings, table, times


def columns(settings, model):
    as_concentration = set(settings["concentration"]) & set(model.species)
    return {v: f"[{v}]" if v in as_concentration else v for v in settings["variables"]}


def strays(result, names, settings, table):
    """The most times at which a variable leaves the suite's ranges for Z and Y."""
    most = 0
    for variable, name in names.items():
        mean, sd = (table[f"{variable}-{part}"].to_numpy() for part in ("mean", "sd"))
        deviations, varies = result[name] - mean, sd > 0
        assert np.abs(deviations[:, ~varies]).max(initial=0) < 1e-5
        squares, root = deviations[:, varies] ** 2, np.sqrt(result.runs)
        z = np.abs(root * deviations.mean(axis=0)[varies] / sd[varies])
        # The suite's Y assumes normal data; heavy tails need the sample's fourth moment.
        spread = np.maximum(squares.std(axis=0), np.sqrt(2) * sd[varies] ** 2)
        y = np.abs(root * (squares.mean(axis=0) - sd[varies] ** 2) / spread)
        assert z.max(initial=0) < Z_MAX
        outside = (z > float(settings["meanRange"][1])) | (y > float(settings["sdRange"][1]))
        most = max(most, outside.sum())
    return most


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("path", shared("sbml-test-suite/stochastic/*/*.xml"))
def test_stochastic_suite(path, method, pytestconfig):
    settings, table, times = read_case(path)
    model = sbmlevo.load(path)
    if not applies(method, model):
        with pytest.raises(sbmlevo.SbmlevoError, match="first-order"):
            sbmlevo.simulate(model, 1, method=method)
        return
    names = columns(settings, model)

    def ensemble(runs, seed):
        options = {"times": times, "method": method, "select": names.values()}
        return sbmlevo.simulate(model, runs=runs, seed=seed, **options)

    runs = pytestconfig.getoption("--suite-runs")
    if runs is None:  # two cases have 1e5 events a run; `direct` alone does those in full
        steps = 1 if method == "direct" else max(ensemble(1, 0).stats["steps"], 1)
        runs = min(10_000, 50_000_000 // steps)
    seed = int(re.sub(r"\D", "", path.name))  # another for each level of a case
    # A right simulator strays at a few times. The times of one ensemble are correlated, so in
    # one case of some hundreds it strays at many; a bias would do so in a second ensemble too.
    assert any(strays(ensemble(runs, seed + i), names, settings, table) <= 3 for i in (0, 1))


@pytest.mark.parametrize("path", shared("sbml-test-suite/semantic/*/*.xml"))
def test_semantic_suite(path):
    settings, table, times = read_case(path)
    model = sbmlevo.load(path)
    names = columns(settings, model)
    absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
    for method in EXACT:
        result = sbmlevo.simulate(model, times=times, seed=1, method=method, select=names.values())
        for variable, name in names.items():
            expected = table[variable]
            np.testing.assert_allclose(result[name][0], expected, relative, absolute, err_msg=name)
