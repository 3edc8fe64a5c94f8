"""Reads a table of measured counts, as labelled columns of cells, for `fitting/data.py`."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sbmlevo.errors import ModelError, OptionError
from sbmlevo.formats.spreadsheets import columns_of, numbers_in, read_labelled_rows

_MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "none", "null", "<na>", "#n/a", "nd", "n.d."}
_MISSING |= {"-", "–", "—"}
_LIKE_A_COUNT = re.compile(r"[<>=≥≤\s]*[-+−]?[\d.,]*\d[\d.,'’\s]*(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<mark>[,.'’\s])\d{3}(?:(?P=mark)\d{3})*(?P<decimals>[.,]\d+)?"
)
_TIMES_TEN = re.compile(r"\s*[x×*·]\s*10\s*\^\s*")


class Table(NamedTuple):
    """Columns of cells, and what to call each row in a message. A bare column has the label ""."""

    labels: list[str]
    columns: list[list[Any]]
    places: list[str]
    skipped: tuple[str, ...] = ()  # the lines above a bare column, which might have been counts


def read_table(source: Any, sheet: str | None, is_label: Callable[[str], bool]) -> Table:
    """Read a file, a DataFrame, a mapping of columns, or a list of counts.

    In a file, the header is the first row that has a label for which `is_label` holds.
    """
    if isinstance(source, str | os.PathLike):
        return _from_file(source, sheet, is_label)
    if sheet is not None:
        raise OptionError("sheet applies only to an Excel file.")
    if isinstance(source, Mapping):
        import pandas

        try:
            source = pandas.DataFrame(source)
        except ValueError as error:
            raise OptionError(f"data is not a table: {error}.") from None
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        places = [f"the row with index {label!r}" for label in source.index.tolist()]
        if named := [n for n in source.index.names if n is not None and n not in source.columns]:
            source = source.reset_index(named)
        columns = [source.iloc[:, i].tolist() for i in range(len(source.columns))]
        return Table([str(label).strip() for label in source.columns], columns, places)
    if not isinstance(source, Iterable) or isinstance(source, bytes):
        raise OptionError(
            "data must be a CSV, TSV or Excel file, a DataFrame, or a list of counts, not "
            f"{source!r:.80}."
        )
    cells = source.tolist() if hasattr(source, "tolist") else list(source)
    label = str(getattr(source, "name", None) or "")
    return Table([label], [cells], [f"row {i}" for i in range(1, len(cells) + 1)])


def _from_file(path: Any, sheet: str | None, is_label: Callable[[str], bool]) -> Table:
    labels, rows = read_labelled_rows(path, sheet, is_label)
    skipped: tuple[str, ...] = ()
    if not labels:  # one column, below any lines of text
        start = next((i for i, row in enumerate(rows) if _LIKE_A_COUNT.fullmatch(row[1][0])), None)
        has_columns = start is not None and any(
            re.search(r"[,;\t]", r[1][0]) for r in rows[:start][-1:]
        )
        if start is None or has_columns:
            return Table([row[1][0] for row in rows[:1]], [], [])
        labels, rows, skipped = [""], rows[start:], tuple(row[1][0] for row in rows[:start])
    # A header that is repeated, as on each page of a printout, is no data. Nor is a comment.
    rows = [row for row in rows if row[1] != labels and not row[1][0].startswith("# ")]
    columns = columns_of(rows, len(labels))
    used = [i for i, label in enumerate(labels) if label or any(columns[i])]
    places = [f"row {line}" for line, _ in rows]
    return Table([labels[i] for i in used], [columns[i] for i in used], places, skipped)


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or says that there is no value."""
    return str(cell).strip().casefold() in _MISSING


def measurements(cells: Sequence[Any], places: Sequence[str], what: str) -> list[float | None]:
    """A column as numbers, with None where one is missing.

    Beyond what `numbers_in` reads, it takes separators of thousands, "40%" and "1.9 x 10^8".
    """
    present = [i for i, cell in enumerate(cells) if not is_missing(cell)]
    texts = [cells[i].strip() for i in present if isinstance(cells[i], str)]
    plain = [_plain(cells[i], texts, places[i], what) for i in present]
    numbers = numbers_in([cell for cell, _ in plain], [places[i] for i in present], what)
    found: list[float | None] = [None] * len(cells)
    for i, number, (_, divisor) in zip(present, numbers, plain, strict=True):
        found[i] = number / divisor
    return found


def _plain(cell: Any, column: Sequence[str], place: str, what: str) -> tuple[Any, float]:
    """A cell without separators of thousands or a per cent sign, and what to divide it by."""
    if not isinstance(cell, str):
        return cell, 1.0
    text = _TIMES_TEN.sub("e", cell.strip())
    if text.endswith("%"):
        return text[:-1].rstrip(), 100.0
    grouped = _GROUPED.fullmatch(text)
    if not grouped or (grouped["decimals"] or "").startswith(grouped["mark"]):
        return text, 1.0
    mark = grouped["mark"]
    if mark in ",." and text.count(mark) == 1 and not grouped["decimals"]:
        # One comma or point before three digits may mark decimals too. The other cells may tell.
        if any(mark in other and not _GROUPED.fullmatch(other) for other in column):
            return text, 1.0
        has_groups = any(other.count(mark) > 1 for other in column)
        has_small_counts = what == "count" and any(x.isdigit() and len(x) <= 3 for x in column)
        if mark == "." and not has_groups and not (has_small_counts and float(text) % 1 == 0):
            return text, 1.0
        if not has_groups and not (mark == "," and has_small_counts):
            raise ModelError(
                f"In {place}, the '{mark}' in the {what} '{cell}' could mark decimals or "
                "thousands. Write it without a separator of thousands."
            )
    return text.replace(mark, ""), 1.0
