"""Sweeps, executors and a Dask cluster on loopback."""

import io
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import MODELS, WORKLOADS, command

import sbmlevo

LURIA = MODELS / "luria_delbruck.ant"


def test_each_point_of_a_sweep_is_that_of_simulate():
    model = sbmlevo.load(LURIA)
    data = sbmlevo.sweep(
        model,
        {"u": [1e-4, 0.5], "Sensitive": [1, 5, 9]},
        5,
        points=6,
        runs=7,
        seed=1,
        until="Resistant > 9",
    )
    assert data["Resistant"].dims == ("u", "initial_Sensitive", "run", "time")
    point = data.sel(u=0.5, initial_Sensitive=5)
    result = sbmlevo.simulate(
        model.with_values({"u": 0.5, "Sensitive": 5}),
        5,
        points=6,
        runs=7,
        seed=1,
        until="Resistant > 9",
    )
    assert np.array_equal(point["Resistant"], result["Resistant"])
    assert np.array_equal(point["stop_time"], result.stop_time, equal_nan=True)
    assert point["method"] == result.method


def test_a_sweep_says_at_which_point_it_failed():
    with pytest.raises(sbmlevo.SbmlevoError, match=r"At b = 99: .*overflows"):
        sbmlevo.sweep(sbmlevo.load(LURIA).with_values({"u": 0}), {"b": [1, 99]}, 1)
    with pytest.raises(sbmlevo.SbmlevoError, match="no 'v'"):
        sbmlevo.sweep(LURIA, {"v": [1]}, 1)


@pytest.mark.slow
def test_sweep_command(tmp_path):
    arguments = (
        "sweep",
        LURIA,
        "--vary",
        "u=0,1e-3",
        "--t-end",
        6,
        "--points",
        3,
        "--runs",
        5,
        "--seed",
        1,
        "--keep",
        "summary",
    )
    table = pd.read_csv(io.StringIO(command(*arguments).stdout))
    command(*arguments, "-o", tmp_path / "s.nc")
    data = sbmlevo.read_result(tmp_path / "s.nc")
    assert data.equals(
        sbmlevo.sweep(LURIA, {"u": [0, 1e-3]}, 6, points=3, runs=5, seed=1, keep="summary")
    )
    np.testing.assert_allclose(table["Resistant"], data["Resistant"].values.ravel())


def test_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = sbmlevo.simulate(LURIA, 15, runs=50, seed=1, executor=pool)
        with pytest.raises(sbmlevo.SbmlevoError, match="overflows"):
            sbmlevo.simulate("X => 2 X; X; X = 9", 99, runs=4, executor=pool)
    assert remote.to_pandas().equals(sbmlevo.simulate(LURIA, 15, runs=50, seed=1).to_pandas())


@pytest.mark.slow
def test_dask_gives_the_same_arrays_also_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    model, options = (
        sbmlevo.load(WORKLOADS / "vilar.ant"),
        {"runs": 128, "seed": 1, "method": "sdm"},
    )
    one, two = (sbmlevo.simulate(model, 100, workers=n, **options).to_xarray() for n in (1, 2))
    assert one.identical(two)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        summary = sbmlevo.simulate(model, 5, keep="summary", executor=client, **options)
        assert summary.to_xarray().identical(
            sbmlevo.simulate(model, 5, keep="summary", **options).to_xarray()
        )
        grid = {"u": [1e-6, 1e-5]}
        assert sbmlevo.sweep(LURIA, grid, 12, runs=9, seed=1, executor=client).identical(
            sbmlevo.sweep(LURIA, grid, 12, runs=9, seed=1)
        )
        arguments = "simulate", LURIA, "--t-end", 12, "--runs", 5, "--seed", 1
        assert (
            command(*arguments, "--scheduler", cluster.scheduler_address).stdout
            == command(*arguments).stdout
            != ""
        )

        address, pid = next(iter(client.run(os.getpid).items()))
        killed = []

        def kill_when_busy():
            for _ in range(2000):
                if client.processing()[address]:
                    os.kill(pid, signal.SIGKILL)
                    killed.append(pid)
                    return
                time.sleep(0.005)

        (killer := threading.Thread(target=kill_when_busy)).start()
        remote = sbmlevo.simulate(model, 100, executor=client, **options)
        killer.join()
    assert killed
    assert remote.to_xarray().identical(one)


def test_an_executor_that_was_shut_down():
    with ProcessPoolExecutor(1) as executor:
        pass
    with pytest.raises(sbmlevo.SbmlevoError, match="executor stopped"):
        sbmlevo.simulate("X => ; X; X = 3", 1, executor=executor)


def test_a_sweep_table_reads_back(tmp_path):
    (model := tmp_path / "m.ant").write_text("X => ; k*X; X = 9; k = 1")
    common = "sweep", model, "--t-end", 1, "--runs", "1e1", "--vary", "k=0,2"
    done = command(*common, "--keep", "summary", "--until", "X < 2", "-o", tmp_path / "s.csv")
    assert "stop times" in done.stderr
    table = sbmlevo.read_result(tmp_path / "s.csv")
    assert set(table.query("k == 0 and statistic == 'mean'")["X"]) == {9}
    assert command(*common, "--vary", "k=5").returncode == 2
