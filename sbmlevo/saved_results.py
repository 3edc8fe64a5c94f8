"""`read_result`, for every kind of result."""

import importlib
from pathlib import Path
from typing import Any

from sbmlevo.atomic_files import PathLike
from sbmlevo.errors import ModelError, OptionError
from sbmlevo.formats.decoding import decode, decompress
from sbmlevo.formats.files import Archive, about, is_zip, read_path
from sbmlevo.formats.netcdf import SIGNATURE, read_dataset
from sbmlevo.results.exporting import DATA_MEMBER
from sbmlevo.results.restoring import from_table

# For each kind, the module whose `from_dataset` restores it.
_KINDS = {
    "simulation": "results.restoring",
    "evolution": "evolution.history",
    "retrodiction": "retrodiction.past",
}


def read_result(path: PathLike) -> Any:
    """Read what `save` wrote.

    NetCDF files and COMBINE archives come back whole, as the class that saved them; a sweep
    comes back as an `xarray.Dataset`. A CSV or TSV table of a `Result` has its numbers alone,
    and that of any other analysis comes back as a `pandas.DataFrame`.
    """
    try:
        file = Path(path).expanduser()
    except TypeError:
        raise OptionError(f"read_result needs a path, not {path!r:.80}.") from None
    with about(str(path)):
        source: Path | bytes = file
        if not read_path(file, 8).startswith(SIGNATURE):
            data = decompress(read_path(file, -1))
            if is_zip(data):
                data = Archive(data).read(DATA_MEMBER, -1)
            if not data.startswith(SIGNATURE):
                return from_table(decode(data))
            source = data
        kind, dataset, provenance = read_dataset(source)
        if kind not in _KINDS:
            return dataset
        try:
            return importlib.import_module(f"sbmlevo.{_KINDS[kind]}").from_dataset(
                dataset, provenance
            )
        except (KeyError, ValueError) as error:
            raise ModelError(
                f"The file was changed after it was saved, and lacks {error}."
            ) from None
