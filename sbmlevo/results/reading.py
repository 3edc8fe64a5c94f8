"""Rebuilds a `Result` from the NetCDF dataset or the table that `save` wrote."""

import contextlib
import csv
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas
import xarray

from sbmlevo.errors import ModelError
from sbmlevo.formats.delimited import non_numeric_columns
from sbmlevo.methods.registry import METHODS
from sbmlevo.results import sweep_accessor  # noqa: F401 (gives a sweep its accessor)
from sbmlevo.results.data import REGROWTH_LABELS, name_of, regrowth_labels
from sbmlevo.results.moments import Moments
from sbmlevo.results.provenance import Provenance, Repeat
from sbmlevo.results.result import Result
from sbmlevo.results.trees import Trees

# The columns that mark an evolution or a retrodiction. A sweep's rows name their method.
_OTHER_TABLES = (
    {"genotype", "count", "origin"},
    {"mean_index", "mean_fitness", "diversity"},
    {"sample_weight"},
)


def from_dataset(data: xarray.Dataset, saved: dict[str, Any], repeat: Repeat) -> Result:
    """Return the result in a dataset. `saved` is the provenance that was stored with it."""
    names, is_summary = saved["names"], "statistic" in data.dims
    labels = sorted(map(str, data.data_vars), key=lambda label: names.index(name_of(label)))
    empty = np.empty((data.sizes["statistic" if is_summary else "run"], data.sizes["time"], 0))
    values = np.stack([data[label].values for label in labels], axis=-1) if labels else empty
    kept = Moments.from_std(int(data.attrs["runs"]), *values) if is_summary else values
    stop_time = data["stop_time"].values if "stop_time" in data.coords else None
    provenance = Provenance.restored(saved, repeat)
    numbers = data["run"].values if "run" in data.coords else None
    time, regrowth = data["time"].values, [data[x].values for x in regrowth_labels(data.coords)]
    return Result(
        time,
        names,
        kept,
        stop_time,
        saved["stats"],
        provenance,
        numbers,
        regrowth,
        Trees.restored(data),
    )


def from_text(text: str) -> Result | pandas.DataFrame:
    """Read CSV or TSV. Returns a `Result` with the numbers alone, or any other table as it is."""
    lines = [line for line in text.split("\n") if line.strip(" ,\t;")]
    delimiter = max(",\t;", key=lines[0].count) if lines else ","
    rows = csv.reader(lines, delimiter=delimiter)
    header, first = ([cell.strip() for cell in next(rows, [])] for _ in range(2))
    if any(marks <= set(header) for marks in _OTHER_TABLES) or METHODS.keys() & set(first):
        return _plain_table(header, csv.reader(lines[1:], delimiter=delimiter))
    if "time" not in header or len(lines) < 2 or len(set(header)) < len(header):
        raise ModelError(
            "This is not a saved result: it needs rows under a header with 'time' in it."
        )
    try:
        table = np.loadtxt(lines[1:], delimiter=delimiter, ndmin=2, quotechar='"', comments=None)
        columns = dict(zip(header, table.T, strict=True))
    except ValueError as error:
        raise ModelError(f"The table is damaged or cut off: {error}") from None

    # The rows go run by run, and each run has the same `points` times.
    times, numbers = columns.pop("time"), columns.pop("run", np.zeros(len(table)))
    runs = len(np.unique(numbers))
    points = len(times) // runs
    same_times = np.array_equal(times, np.tile(times[:points], runs))
    if not same_times or not np.array_equal(numbers, np.repeat(numbers[::points][:runs], points)):
        raise ModelError("The table is cut off or reordered: its runs do not have the same times.")
    stop_time = columns.pop("stop_time")[::points] if "stop_time" in columns else None
    # The transfers and generations of a `Regrowth` stand before `time`; after it, they are ids.
    leading = [label for label in header[: header.index("time")] if label != "run"]
    has_regrowth = tuple(label.rstrip("_") for label in leading) == REGROWTH_LABELS
    regrowth = [columns.pop(label) for label in leading] if has_regrowth else []
    # A summary has the columns mean(X) and std(X). Its number of runs is not known.
    names = [match[1] for label in columns if (match := re.fullmatch(r"mean\((.+)\)", label))]
    if names and all(f"std({name})" in columns for name in names):
        mean = np.stack([columns[f"mean({name})"] for name in names], axis=-1)
        std = np.stack([columns[f"std({name})"] for name in names], axis=-1)
        moments = Moments.from_std(0, mean, std)
        return Result(times, names, moments, None, {}, Provenance(), regrowth=regrowth)
    # A result's values have the shape (runs, times, ids).
    values = np.reshape(list(columns.values()), (len(columns), runs, points)).transpose(1, 2, 0)
    names, numbers = list(map(name_of, columns)), numbers[::points]
    whole = numbers.astype(np.int64) if all(x.is_integer() for x in numbers.tolist()) else None
    regrowth = [column.reshape(runs, points) for column in regrowth]
    return Result(times[:points], names, values, stop_time, {}, Provenance(), whole, regrowth)


def _plain_table(header: list[str], rows: Iterable[list[str]]) -> pandas.DataFrame:
    """Return the table of a sweep or of another analysis as a data frame."""
    try:
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    except ValueError:
        raise ModelError("The table is damaged or cut off: its rows differ in length.") from None
    typed = {label: _typed(cells) for label, cells in columns.items()}
    return pandas.DataFrame(typed | non_numeric_columns(columns))


def _typed(cells: Iterable[str]) -> list[Any]:
    """Return a column as integers if possible, or else as floats, or else as text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return [kind(cell or "nan") for cell in cells]
    return list(cells)
