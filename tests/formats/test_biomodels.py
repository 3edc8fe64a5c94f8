"""Curated models from BioModels, with RoadRunner as the reference."""

import gzip
import warnings

import numpy as np
import pytest
from support import GENERAL, shared

import sbmlevo
from sbmlevo.model.model import network_of

REFUSED = {
    "BIOMD0000000956": r"rateOf\(Infected\)",
    "BIOMD0000001072": "'V_m' is -17.5981, which is not a count",
}


def suitable(path):
    """The model at a system size that gives its rarest species 100 individuals, if that fits."""
    with warnings.catch_warnings(action="ignore", category=sbmlevo.SbmlevoWarning):
        network = network_of(sbmlevo.load(path, system_size=1e-30))
        amounts = [network.initial["#" + name] * 1e30 for name in network.counted]
        amounts = [amount for amount in amounts if amount > 0] or [1]
        return sbmlevo.load(path, system_size=min(100 / min(amounts), 1e12 / max(amounts)))


@pytest.mark.filterwarnings("ignore::sbmlevo.SbmlevoWarning")
@pytest.mark.parametrize("path", shared("biomodels/networks/*"))
def test_networks(path):
    if path.name[:15] in REFUSED:
        with pytest.raises(sbmlevo.SbmlevoError, match=REFUSED[path.name[:15]]):
            sbmlevo.load(path)
        return
    roadrunner = pytest.importorskip("roadrunner")
    model, reference = (
        suitable(path),
        roadrunner.RoadRunner(gzip.decompress(path.read_bytes()).decode()),
    )
    floating = [
        s
        for s in reference.model.getFloatingSpeciesIds()
        if s not in network_of(model).definition.rules
    ]
    rows = [model.species.index(name) for name in floating]
    state = model.initial_state.copy()
    counted = np.isin(model.species, list(network_of(model).counted))
    state[counted] += np.random.default_rng(1).integers(1, 50, counted.sum())
    for name in network_of(model).counted:
        reference[name] = state[model.species.index(name)] / model.system_size
    expected = [reference[name + "'"] for name in floating]
    rates, changes = model.propensities(state) / model.system_size, model.stoichiometry
    scale = (abs(changes) @ np.abs(rates))[rows]
    assert (np.abs((changes @ rates)[rows] - expected) <= 1e-9 * scale).all()

    t_end = min(2000 / max(model.propensities(state, 0.01).sum(), 1e-9), 0.01)
    assert sbmlevo.classify(model, t_end, tolerance=0.03).reasons
    for method in GENERAL:
        result = sbmlevo.simulate(model, t_end, points=3, seed=1, method=method, timeout=60)
        assert all((result[name] >= 0).all() for name in network_of(model).counted)


@pytest.mark.parametrize("path", shared("biomodels/unsupported/*"))
def test_unsupported(path):
    causes = "delay|is fast|package 'qual'|no kinetic law|not defined"
    try:
        network = network_of(sbmlevo.load(path, continuous="all"))
    except sbmlevo.SbmlevoError:
        pass
    else:  # it has rate rules or fractional stoichiometry
        assert network.flows
        return
    with pytest.raises(sbmlevo.SbmlevoError, match=causes) as caught:
        sbmlevo.load(path, continuous="all")
    named = str(caught.value).split("'")[-2 if "package" in str(caught.value) else 1]
    assert f'"{named}"'.encode() in gzip.decompress(path.read_bytes())
