"""Writes a result to a file, in the format that the extension names."""

import warnings
from collections.abc import Iterator

from sbmlevo.atomic_files import PathLike, check_target
from sbmlevo.errors import SbmlevoWarning
from sbmlevo.formats.delimited import DELIMITERS, Columns, save_table
from sbmlevo.results.data import ResultData
from sbmlevo.results.moments import Moments

EXTENSIONS = (*DELIMITERS, ".nc", ".omex", ".xml", ".sbml", ".ant", ".antimony")

_CELLS_AT_ONCE = 2**20


def warn_of_stop_times() -> None:
    """Warn that the table of a summary leaves out the stop times."""
    message = "The table of a summary has no room for the runs' stop times. A .nc file keeps them."
    warnings.warn(message, SbmlevoWarning, stacklevel=3)


def table_parts(result: ResultData) -> Iterator[Columns]:
    """Yield a result's table some runs at a time, to bound the memory that it takes.

    A summary has no `run` column, and neither has a result whose only run is number 0.
    """
    if isinstance(result._data, Moments) and result.stop_time is not None:
        warn_of_stop_times()
    if isinstance(result._data, Moments) or result._run_numbers().tolist() == [0]:
        yield {label: column for label, column in result._table().items() if label != "run"}
        return
    size = max(_CELLS_AT_ONCE // (len(result.time) * (len(result.names) + 2)), 1)
    for first in range(0, result.runs, size):
        yield result._table(slice(first, first + size))


def save_result(result: ResultData, path: PathLike, run: int = 0) -> None:
    """Write a result, as `Result.save` describes."""
    target = check_target(path, EXTENSIONS, result._provenance.files)
    suffix = target.suffix.lower()
    if suffix in DELIMITERS:
        save_table(target, table_parts(result))
    elif suffix == ".nc":
        from sbmlevo.formats.netcdf import write_dataset

        facts = {"names": result.names, "stats": result.stats} | result._provenance.saved()
        data = result.to_xarray().assign_coords(result._trees.saved() if result._trees else {})
        write_dataset(data, target, "simulation", facts)
    else:
        from sbmlevo.results import exporting

        if suffix == ".omex":
            exporting.save_archive(result, target, lambda member: save_result(result, member))
        else:
            exporting.save_final_state(result, target, run)
