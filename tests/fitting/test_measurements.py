"""Published counts, against estimates that were computed independently."""

import json

import pandas as pd
import pytest
from support import SHARED

import sbmlevo

FOLDER = SHARED / "measurements"
ROWS = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.exists() else []
ASSAY = {"observe": {"mutants": "Resistant"}, "until": "Sensitive + Resistant >= cells"}

pytestmark = [
    pytest.mark.skipif(not ROWS, reason="../shared/measurements is absent"),
    pytest.mark.filterwarnings("ignore:.*The fitted model could hardly"),
]
STARTS = [1, *(pytest.param(factor, marks=pytest.mark.slow) for factor in (1e3, 1e-3))]


@pytest.mark.parametrize("factor", STARTS)
@pytest.mark.parametrize("row", ROWS or [None], ids=lambda row: row and row["file"])
def test_published_counts(row, factor):
    is_epidemic = "alpha" in row
    names = [name for name in ("u", "w", "alpha", "beta") if name in row] or ["u"]
    model = sbmlevo.load(FOLDER / ("plague.ant" if is_epidemic else "fluctuation.ant"))
    values = row.get("values", {}) | {name: factor * model.parameters[name] for name in names}
    if "w" in row:
        # The reference has a vanishing inoculum. Ten founders cannot mutate as early, and with
        # w = 0.52 that moves the end of the interval by 0.18%, through one count of 3,000.
        values["Sensitive"] = 1
    table = pd.read_csv(FOLDER / row["file"]).assign(
        **{"cells": row["cells"]} if "cells" in row else {}
    )
    if chosen := row.get("compare") or ([row["experiment"]] if "experiment" in row else None):
        table = table[table["experiment"].isin(chosen)]
    options = (
        {"series": True}
        if is_epidemic
        else ASSAY | {"by": "experiment" if "compare" in row else None}
    )
    fit = sbmlevo.fit(model.with_values(values), table, estimate=names, **options)
    if "compare" in row:
        ratio = fit.compare(*chosen)
        assert [ratio, *ratio.interval, ratio.p_value] == pytest.approx(
            [*row["ratio"], row["p_value"]], rel=1e-3
        )
        return
    for name in names:
        assert [fit.estimates[name], *fit.interval(name)] == pytest.approx(
            row[name], rel=1e-3, abs=0
        )
    assert fit.log_likelihood == pytest.approx(row["log_likelihood"], abs=0.01)


@pytest.mark.slow
def test_121_assays_with_fractions_down_to_2e_6():
    model = FOLDER / "fluctuation.ant"
    # In a few, such as one with 100 colonies from 2,000 plated cells, the mutants are not rare.
    with pytest.warns(sbmlevo.SbmlevoWarning, match="outside its range|could hardly"):
        fits = sbmlevo.fit(
            model, FOLDER / "estimu_assays.csv", estimate="u", by="experiment", **ASSAY
        )
    table = fits.to_pandas()
    assert len(table) == 121
    assert all(fit.converged for fit in fits.values())
    assert (
        (table["lower"] > 0) & (table["lower"] < table["estimate"]) & (table["upper"] < 0.1)
    ).all()
