"""Saved results and final states."""

import numpy as np
import pytest
import xarray
from saving_support import CALLS, DECAY
from support import MODELS, ROOT

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning

SAVED = ROOT / "tests" / "saved"
GOLDEN = [[100, 63, 37], [100, 69, 46]]  # what the files in SAVED hold


@pytest.mark.filterwarnings("ignore:SED-ML cannot")
@pytest.mark.parametrize("suffix", [".csv", ".TSV", ".nc", ".omex"])
@pytest.mark.parametrize("name", CALLS)
def test_read_back(name, suffix, tmp_path):
    result = CALLS[name]()
    result.save(path := tmp_path / f"out{suffix}")
    back = sbmlevo.read_result(path)
    assert back.names == result.names
    assert back.to_pandas().equals(result.to_pandas())
    if suffix in (".nc", ".omex"):
        assert back.to_xarray().identical(result.to_xarray())
        assert (back.seed, back.tolerance, back.stats) == (
            result.seed,
            result.tolerance,
            result.stats,
        )


@pytest.mark.parametrize("name", ["v1.csv", "v1.tsv", "v1.nc", "v1.omex"])
def test_files_of_format_1(name):
    result = sbmlevo.read_result(SAVED / name)
    assert result.time.tolist() == [0, 0.5, 1]
    assert result["X"].tolist() == GOLDEN
    assert (result["[X]"] * 2).tolist() == GOLDEN
    assert np.isnan(result.stop_time).all()
    if name[-3:] in (".nc", "mex"):
        assert (result.method, result.seed, result.exact) == ("sdm", 1, True)


def test_summary_of_format_1():
    result = sbmlevo.read_result(SAVED / "v1-summary.nc")
    assert (result.runs, result.mean("X").tolist()) == (2, np.mean(GOLDEN, axis=0).tolist())


def test_files_that_are_no_result(tmp_path):
    data = xarray.load_dataset(SAVED / "v1.nc")
    data.attrs["format_version"] = 99
    data.to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes((SAVED / "v1.nc").read_bytes()[:3000])
    (tmp_path / "cut.csv").write_text("".join((SAVED / "v1.csv").read_text().splitlines(True)[:-1]))
    for path, message in [
        (tmp_path / "later.nc", "Upgrade"),
        (tmp_path / "cut.nc", "cut off"),
        (tmp_path / "cut.csv", "cut off"),
        (MODELS / "linear_fitness.ant", "not a saved result"),
    ]:
        with pytest.raises(SbmlevoError, match=message):
            sbmlevo.read_result(path)


@pytest.mark.parametrize("suffix", [".xml", ".ant"])
def test_final_state(suffix, tmp_path):
    result = sbmlevo.simulate(MODELS / "tumour_resistance.ant", 350, runs=3, seed=1)
    with pytest.warns(SbmlevoWarning, match="time 0 again"):
        result.save(tmp_path / f"end{suffix}", run=2)
    model = sbmlevo.load(tmp_path / f"end{suffix}")
    assert model.initial_state.tolist() == [result[name][2, -1] for name in model.species]
    assert model.parameters["kill"] == 0.1


def test_final_state_with_initial_assignments_and_a_system_size(tmp_path):
    model = sbmlevo.load(
        "compartment c = 3; species X in c; X = 2*n; n = 5; k = X/30; X => ; k*X", system_size=7
    )
    result = sbmlevo.simulate(model, 4, seed=1)
    with pytest.warns(SbmlevoWarning, match="system_size=7"):
        result.save(tmp_path / "end.xml")
    again = sbmlevo.load(tmp_path / "end.xml", system_size=7)
    assert (again.initial_state[0], again.parameters) == (result["X"][0, -1], model.parameters)


def test_our_archive_is_a_model_too():
    assert sbmlevo.load(SAVED / "v1.omex").initial_state[0] == 100


def test_a_summary_table_says_that_it_lacks_the_stop_times(tmp_path):
    result = sbmlevo.simulate(DECAY, 1, runs=4, keep="summary", until="X < 50")
    with pytest.warns(SbmlevoWarning, match="stop times"):
        result.save(tmp_path / "a.csv")
