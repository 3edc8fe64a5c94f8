"""Saved results, archives and SED-ML."""

import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats
from support import CASES, MODELS, ROOT, as_sbml, assert_follows, command

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning
from sbmlevo.sedml.execution import run_file
from sbmlevo.simulation.pool import Pool

SAVED = ROOT / "tests" / "saved"
GOLDEN = [[100, 63, 37], [100, 69, 46]]  # what the files in SAVED hold
DECAY = "compartment c = 2; species X in c = 50; r: X => Y; k*X*c; k = 1; Y = 0"
CALLS = {
    "plain": lambda: sbmlevo.simulate(
        sbmlevo.load(MODELS / "luria_delbruck.ant").with_values({"u": 1e-3 / 3}), 7, runs=3
    ),
    "scaled": lambda: sbmlevo.simulate(
        sbmlevo.load(DECAY, system_size=10), 1, runs=2, select=["X", "[X]", "k"], method="rssa"
    ),
    "one run": lambda: sbmlevo.simulate(
        CASES / "reversible_split.ant", 1, method="tau-leap", tolerance=0.1
    ),
    "summary": lambda: sbmlevo.simulate(DECAY, 1, runs=9, keep="summary"),
    "until": lambda: sbmlevo.simulate(
        DECAY, times=[0, 0.1, 0.7], runs=4, until="X < 50", seed=2**70
    ),
    "until a concentration": lambda: sbmlevo.simulate(
        sbmlevo.load(DECAY, system_size=7), 3, runs=2, until="[X] < 20 and not r > 90"
    ),
    "one time": lambda: sbmlevo.simulate(DECAY, times=[0.7], runs=2),
    "events": lambda: sbmlevo.simulate(DECAY, 1, times="events"),
}


def run(path, folder):
    run_file(path, folder, print, pool=Pool())
    return pd.read_csv(next(folder.glob("*.csv")), float_precision="round_trip")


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
    if suffix == ".omex" and name != "summary":
        report, table = run(path, tmp_path / "again"), result.to_pandas()
        assert np.array_equal(report[["time", *result.names]], table[["time", *result.names]])
        assert (tmp_path / "again" / "plot.png").exists()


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
    data.to_netcdf(tmp_path / "later.nc")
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


def test_tellurium_executes_our_archive(tmp_path):
    te = pytest.importorskip("tellurium")
    sbmlevo.simulate(DECAY, 1, points=3, runs=300, select=["X", "[X]"]).save(tmp_path / "a.omex")
    outputs = te.executeCombineArchive(
        str(tmp_path / "a.omex"), workingDir=str(tmp_path), createOutputs=False
    )
    data = next(iter(outputs.values()))["dataGenerators"]
    assert data["data0"][:, 0].tolist() == [0, 0.5, 1]
    assert_follows(data["data1"][-1], stats.binom(100, np.exp(-1)))
    assert np.array_equal(data["data1"], 2 * data["data2"])


MAKE_ARCHIVE = """
import sys, pathlib, tellurium, phrasedml
from tellurium.utils.omex import Entry, combineArchiveFromEntries
sbml = tellurium.antimonyToSBML(sys.argv[1])
pathlib.Path("decay.xml").write_text(sbml)
phrasedml.setReferencedSBML("decay.xml", sbml)
sedml = phrasedml.convertString(sys.argv[2])
assert sedml, phrasedml.getLastError()
pathlib.Path("scan.xml").write_text(sedml)
entries = [Entry("scan.xml", formatKey="sed-ml", master=True), Entry("decay.xml", formatKey="sbml")]
combineArchiveFromEntries("a.omex", entries, ".")
"""
PHRASEDML = """
m1 = model "decay.xml" with X = 200
m2 = model m1 with Y = k*3
s = simulate uniform_stochastic(0, 1, 4)
s.algorithm.seed = 5
t = run s on m2
many = repeat t for local.n in uniform(0, 1, 299), reset=true
scan = repeat many for k in [0, 2], twice = 2*k, reset=true
report scan.time, scan.twice/2, scan.X, scan.Y*2
plot "Decay" scan.time vs scan.X
"""


def test_we_execute_telluriums_archive(tmp_path):
    pytest.importorskip("tellurium")
    subprocess.run(
        [sys.executable, "-c", MAKE_ARCHIVE, DECAY + "; twice = 0", PHRASEDML],
        cwd=tmp_path,
        check=True,
        timeout=120,
    )
    done = command("run", tmp_path / "a.omex", "-o", tmp_path / "out")
    assert "600 runs by" in done.stderr
    assert "seed 5" in done.stderr
    assert len(list((tmp_path / "out").glob("*.png"))) == 1
    run_number, time, k, x, twice_y = (
        pd.read_csv(next((tmp_path / "out").glob("*.csv"))).to_numpy().T
    )
    assert (run_number.max(), set(twice_y[time == 0]), set(x[k == 0])) == (599, {6}, {200})
    assert_follows(2 * x[(k == 2) & (time == 1)], stats.binom(400, np.exp(-2)))


def edited(tmp_path, old, new):
    sbmlevo.simulate(DECAY, 1, runs=2).save(tmp_path / "a.omex")
    with (
        zipfile.ZipFile(tmp_path / "a.omex") as source,
        zipfile.ZipFile(tmp_path / "b.omex", "w") as target,
    ):
        sedml = source.read("simulation.sedml").decode()
        assert old in sedml
        target.writestr("simulation.sedml", sedml.replace(old, new))
        target.writestr("model.xml", as_sbml(DECAY))
        target.writestr("../evil.txt", "x")
    return tmp_path / "b.omex"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("uniformTimeCourse", "steadyState", "steadyState 'course'"),
        (
            '<algorithm kisaoID="KISAO:0000029"',
            '<algorithm kisaoID="KISAO:0000019"',
            "KISAO:0000019",
        ),
        ('resetModel="true"', 'resetModel="false"', "repeatedTask 'ensemble'"),
        ("plot2D", "plot3D", "plot3D 'plot'"),
        (
            'source="model.xml" />',
            'source="model.xml"><listOfChanges><removeXML target="x"/></listOfChanges></model>',
            "removeXML",
        ),
        ('source="model.xml"', 'source="https://example.invalid/m.xml"', "URL"),
        ('source="model.xml"', 'source="../model.xml"', "outside"),
        ('simulationReference="course"', "", "simulationReference"),
        ("@id='X'", "@id='Z'", "no 'Z'"),
    ],
)
def test_run_refuses_by_name_before_it_writes(old, new, message, tmp_path):
    with pytest.raises(SbmlevoError, match=message):
        run(edited(tmp_path, old, new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_run_writes_only_in_its_folder(tmp_path):
    run(edited(tmp_path, '<plot2D id="plot"', '<plot2D id="../../plot"'), tmp_path / "deep" / "out")
    written = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")}
    assert written == {"a.omex", "b.omex", "deep/out/report.csv", "deep/out/______plot.png"}


def test_our_archive_is_a_model_too():
    assert sbmlevo.load(SAVED / "v1.omex").initial_state[0] == 100


def test_a_summary_table_says_that_it_lacks_the_stop_times(tmp_path):
    result = sbmlevo.simulate(DECAY, 1, runs=4, keep="summary", until="X < 50")
    with pytest.warns(SbmlevoWarning, match="stop times"):
        result.save(tmp_path / "a.csv")
