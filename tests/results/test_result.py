import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import MODELS, as_sbml

import sbmlevo

TEXT = "X => Y; X; X = 20; Y = 0; third := X/3"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_arrays_and_tables(tmp_path):
    result = sbmlevo.simulate(TEXT, 1, points=11, runs=4, seed=1, select=["X", "third"])
    assert result.time.tolist() == [i / 10 for i in range(11)]
    assert result["X"].shape == (4, 11)
    data = result.to_xarray()
    assert data["X"].dims == ("run", "time")
    assert np.array_equal(data["third"], result["third"])
    frame = result.to_pandas()
    assert list(frame) == ["run", "time", "X", "third"]
    assert np.array_equal(frame[frame.run == 2].X, result["X"][2])
    result.save(tmp_path / "out.csv")
    saved = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert np.array_equal(saved, frame)


def test_ids_that_tables_use_themselves():
    text = as_sbml("run => T; run; run = 5; T = 0").replace('"T"', '"time"')
    result = sbmlevo.simulate(text, 1, runs=2, seed=1)
    assert list(result.to_pandas()) == ["run", "time", "run_", "time_"]
    assert np.array_equal(result.to_xarray()["time_"], result["time"])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    target = tmp_path / "out.csv"
    target.write_text("old")

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(sbmlevo.SbmlevoError, match="No space left"):
        sbmlevo.simulate(TEXT, 1).save(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_result_is_never_saved_over_its_model(tmp_path):
    (tmp_path / "model.csv").write_text(TEXT)
    with pytest.raises(sbmlevo.SbmlevoError, match="never overwritten"):
        sbmlevo.simulate(tmp_path / "model.csv", 1).save(tmp_path / "." / "model.csv")
    assert (tmp_path / "model.csv").read_text() == TEXT


def test_plot_of_an_ensemble_and_of_single_runs():
    result = sbmlevo.simulate(TEXT, 2, runs=50, seed=1)
    ax = result.plot()
    assert (len(ax.lines), len(ax.collections), ax.get_yscale()) == (6, 2, "linear")
    assert np.array_equal(ax.lines[0].get_ydata(), result.mean("X"))
    ax = result.plot("Y", runs=3)
    assert np.array_equal([line.get_ydata() for line in ax.lines], result["Y"][:3])
    assert len(sbmlevo.simulate(TEXT, 2, runs=50, keep="summary").plot().collections) == 2


def test_growth_gets_a_log_axis():
    assert (
        sbmlevo.simulate(MODELS / "luria_delbruck.ant", 15, runs=9, seed=1).plot().get_yscale()
        == "symlog"
    )
    assert sbmlevo.simulate("X => 2 X; X; X = 10", 15, seed=1).plot().get_yscale() == "log"


def test_names_stay_text_in_a_plot():
    text = as_sbml("model m() _x => ; _x; _x = 5; end").replace(
        ' id="m"', r' id="m" name="$\bad{ $"'
    )
    ax = sbmlevo.simulate(text, 1).plot()
    ax.figure.canvas.draw()
    assert ax.get_title("left").startswith(r"$\bad{ $")
    assert [label.get_text() for label in ax.get_legend().get_texts()] == ["_x"]
