import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray
from support import MODELS

import sbmlevo
from sbmlevo.errors import OptionError
from sbmlevo.evolution.plots import plot_muller

DAYS = "model m() X => ; k*X; X = 1; k = 1; unit time_unit = 86400 second; end"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def made_up(tmp_path):
    """A result with the given runs of each id, at the times 0, 1, ..."""

    def make(**ids):
        data = np.stack([np.asarray(runs, float) for runs in ids.values()], axis=-1)
        rows = [[run, time, *data[run, time]] for run, time in np.ndindex(data.shape[:2])]
        header = ",".join(["run", "time", *ids])
        np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
        return sbmlevo.read_result(tmp_path / "a.csv")

    return make


def bars(ax):
    return [(bar.get_x(), bar.get_height()) for bar in ax.patches if bar.get_height()]


def test_small_counts_get_a_bar_each(made_up):
    result = made_up(X=[[7, 0], [7, 2], [7, 2], [8, 5]])
    assert bars(result.plot_distribution("X")) == [(-0.5, 1), (1.5, 2), (4.5, 1)]
    assert bars(result.plot_distribution("X", 0)) == [(6.5, 3), (7.5, 1)]
    with pytest.raises(OptionError, match="nearest output time is 1"):
        result.plot_distribution("X", 0.9)


def test_a_heavy_tail_gets_logarithmic_bins_and_a_bar_for_zero(made_up):
    ax = made_up(X=np.c_[[0, 0, 0, 1, 2, 3, 4, 7, 4096]]).plot_distribution("X")
    *others, zero = bars(ax)
    assert (ax.get_xscale(), others, zero[1]) == ("log", [(1, 1), (2, 2), (4, 2), (4096, 1)], 3)
    assert ax.get_xticklabels()[0].get_text() == "0"


@pytest.mark.parametrize(
    "values",
    [[0], [0.3, 0.3], [-5, 0, 1e6], [0, 0, 100, 130], [1e18, 1e18], [1e-90, 1, 1e90], [0.1, 0.7]],
)
def test_every_run_is_in_a_bar(made_up, values):
    ax = made_up(X=np.c_[[*values, np.nan]]).plot_distribution("X")
    assert sum(height for _, height in bars(ax)) == len(values)
    assert "1 have no finite value" in ax.get_title("left")


@pytest.mark.parametrize("keep", ["runs", "summary"])
def test_runs_that_never_stopped_are_counted(keep):
    result = sbmlevo.simulate(DAYS, 1, until="X == 0", runs=100, seed=1, keep=keep)
    never = np.isnan(result.stop_time).sum()
    ax = result.plot_distribution("stop_time")
    assert sum(height for _, height in bars(ax)) == 100 - never
    assert f"{never} never did" in ax.get_title("left")
    assert ax.get_xlabel() == "stop time (d)"


def test_the_title_gives_the_condition_of_chosen_runs(made_up):
    chosen = made_up(X=[[1, 0], [1, 3], [1, 4]]).where("X > 0")
    for ax in chosen.plot(), chosen.plot_distribution("X"):
        assert "2 of 3 runs\nwhere X > 0" in ax.get_title("left")


def test_a_histogram_says_what_to_ask_for():
    summary = sbmlevo.simulate(DAYS, 1, runs=9, keep="summary")
    with pytest.raises(OptionError, match="keep='runs'"):
        summary.plot_distribution("X")
    with pytest.raises(OptionError, match="until"):
        summary.plot_distribution("stop_time")
    none = sbmlevo.simulate(DAYS, 1, runs=9, until="X > 1").plot_distribution("stop_time")
    assert "0 stopped; 9 never did" in none.get_title("left")


@pytest.mark.parametrize(("seconds", "symbol"), [(1, "s"), (60, "min"), (86400, "d")])
def test_times_carry_their_unit_and_stay_numbers(tmp_path, seconds, symbol):
    text, options = DAYS.replace("86400", str(seconds)), {"until": "X == 0", "runs": 3}
    result = sbmlevo.simulate(text, 2, **options)
    result.save(tmp_path / "a.nc")
    for data in (
        xarray.load_dataset(tmp_path / "a.nc", decode_timedelta=True),
        sbmlevo.read_result(tmp_path / "a.nc").to_xarray(),
        sbmlevo.sweep(text, {"k": [1, 2]}, 2, **options),
    ):
        assert data.time.attrs == data.stop_time.attrs == {"units": symbol}
        assert data.time.dtype == data.stop_time.dtype == float
        assert np.array_equal(data.time, result.time)


@pytest.mark.parametrize("suffix", [".ant", ".xml"])
def test_the_models_declare_their_time_unit(suffix):
    for name, unit in [("circadian_oscillator", "h"), ("tumour_resistance", "d")]:
        assert sbmlevo.simulate(MODELS / (name + suffix), 0.1).to_xarray().time.units == unit


def test_oscillators_out_of_phase_do_not_look_damped(made_up):
    waves = 1 + np.sin(np.arange(40) / 2 + np.arange(12)[:, None] * np.pi / 6)
    mean, *single = (line.get_ydata() for line in made_up(X=waves).plot().lines)
    assert np.ptp(mean) < 1e-9
    assert len(single) == 2
    assert all(np.ptp(run) > 1.9 and (waves == run).all(axis=1).any() for run in single)


def test_bands_that_would_hide_each_other_give_way_to_one_run(made_up):
    phases = np.arange(40) / 2 + np.arange(12)[:, None] * np.pi / 6
    ax = made_up(X=1 + np.sin(phases), Y=1 + np.cos(phases), Z=1 - np.cos(phases)).plot()
    _, x, _, y, _, _ = (line.get_ydata() - 1 for line in ax.lines)
    assert not ax.collections
    assert x**2 + y**2 == pytest.approx(1)


def test_a_rare_fate_is_among_the_single_runs(made_up):
    runs = np.tile([1, 0, 0], (50, 1))
    runs[37] = 1, 1e3, 1e6
    ax = made_up(X=runs).plot()
    assert "49 of the runs end at 0" in ax.get_title("left")
    single = [line.get_ydata().tolist() for line in ax.lines[1:]]
    assert single == [[1, 0, 0], [1, 1e3, 1e6]]


def test_ids_are_picked_by_what_happens_to_them(made_up):
    result = made_up(**{f"C{i}": [[1e6, 1e6]] for i in range(11)}, X=[[5, 9]], Y=[[9, 2]])
    legend = result.plot().get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["X", "Y"]
    assert legend.get_title().get_text().startswith("the 2 of 13")


def test_large_lineages_are_labelled_inside_their_bands():
    shares = pd.DataFrame({5: [0.39] * 3, 6: [0.01] * 3, 77: [0.6] * 3})
    facts = pd.DataFrame({"genotype": [5, 6, 77], "parent": -1, "ancestor": -1, "fitness": 1.0})
    ax = plot_muller(plt.subplots()[1], shares, facts, 0)
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights == pytest.approx({"5": 0.195, "77": 0.7})
