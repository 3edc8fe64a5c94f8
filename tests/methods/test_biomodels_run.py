"""Every curated model simulates stochastically, or says what would let it."""

import ast
import re
import warnings

import numpy as np
import pytest
from support import shared

import sbmlevo
from sbmlevo.model.model import network_of

MODELS = shared("biomodels/networks/*") + shared("biomodels-continuous/*")
SMALL = [case for case in MODELS if not case.values[0] or case.values[0].stat().st_size < 100_000]
REFUSED = {"BIOMD0000000589": "'RUNIFORM', which an annotation marks as a distribution"}
MOST_NAMED = 4  # species made continuous one by one, before an offer of 'all' is taken


def pytest_generate_tests(metafunc):
    everything = metafunc.config.getoption("--all-cases")
    metafunc.parametrize("path", MODELS if everything else SMALL[::12])


def advised_species(path, message):
    """The species that an error says should be continuous, by name or by their reaction."""
    if named := re.search(r"continuous=(\['.*?\])", message):
        return ast.literal_eval(named[1])
    reaction = re.search(r"all that reaction '(\w+)' changes continuous", message)
    assert reaction, message
    written = network_of(sbmlevo.load(path, continuous="all")).definition.reactions[reaction[1]]
    return [name for name, _ in written.reactants + written.products]


def follow_advice(path):
    """The model, with the options that its errors and warnings name."""
    size, continuous = 1, []
    while True:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model = sbmlevo.load(path, system_size=size, continuous=continuous)
        except sbmlevo.SbmlevoError as error:
            more = advised_species(path, str(error))
            assert continuous != "all" and not set(more) <= set(continuous), error
            is_tedious = len(continuous) >= MOST_NAMED and "continuous='all'" in str(error)
            continuous = "all" if is_tedious else continuous + more
            continue
        named = re.search(r"system_size=([\d.e+-]*\d)", " ".join(str(w.message) for w in caught))
        if not named or size != 1:
            return model
        size = float(named[1])


@pytest.mark.filterwarnings("ignore::sbmlevo.SbmlevoWarning")
def test_a_short_run(path):
    if cause := REFUSED.get(path.name[:15]):
        with pytest.raises(sbmlevo.SbmlevoError, match=cause):
            sbmlevo.load(path)
        return
    model = follow_advice(path)
    pace = max(model.propensities(model.initial_state, t).sum() for t in (0, 0.01))
    result = sbmlevo.simulate(
        model, min(2000 / max(pace, 1e-9), 0.01), points=3, seed=1, timeout=20
    )
    for name in model.species:
        assert np.isfinite(result[name]).all(), name
    for name in network_of(model).counted:
        assert ((result[name] >= 0) & (result[name] % 1 == 0)).all(), name
