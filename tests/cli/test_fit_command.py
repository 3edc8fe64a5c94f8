"""`sbmlevo fit`."""

import io

import pandas as pd
import pytest
from support import MODELS, command

import sbmlevo


def test_two_strains(tmp_path):
    done = command(
        *("fit", MODELS / "luria_delbruck.xml", MODELS / "colonies.csv", "--estimate", "u"),
        *("--observe", "mutants=Resistant", "--until", "Sensitive + Resistant >= cells"),
        *("--by", "strain", "--compare", "wt,mutS", "-o", "rates.csv", "--plot", "fit.png"),
        cwd=tmp_path,
    )
    table = pd.read_csv(io.StringIO(done.stdout), index_col="strain")
    assert (tmp_path / "rates.csv").read_text() == done.stdout
    for strain, truth in (("wt", 2e-8), ("mutS", 4e-7), ("mutS over wt", 20)):
        assert table.loc[strain, "lower"] < truth < table.loc[strain, "upper"]
    assert table.loc["mutS over wt", "p_value"] < 1e-10
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_a_series_and_the_fitted_model(tmp_path):
    sbmlevo.convert("X => ; k*X; X = 1; k = 1", tmp_path / "decay.xml")
    (tmp_path / "counts.csv").write_text("time,X\n0,100\n1,50\n2,25\n")
    done = command(
        "fit",
        "--series",
        "decay.xml",
        "counts.csv",
        "--estimate",
        "k=0.1:",
        "-o",
        "fitted.xml",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert sbmlevo.load(tmp_path / "fitted.xml").parameters["k"] == pytest.approx(0.6931, rel=1e-3)
    done = command(
        "fit", "decay.xml", "counts.csv", "--estimate", "k", "-o", "counts.csv", cwd=tmp_path
    )
    assert done.returncode == 2
    assert (tmp_path / "counts.csv").read_text().startswith("time,X")
