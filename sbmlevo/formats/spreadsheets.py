"""Reads cells and numbers from Excel, or from CSV or TSV with any delimiter and decimal mark."""

import csv
import io
import math
import numbers
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from sbmlevo.atomic_files import PathLike
from sbmlevo.errors import ModelError, listing
from sbmlevo.formats.decoding import decode, decompress
from sbmlevo.formats.files import about, is_zip, read_path
from sbmlevo.formats.workbooks import XLS_SIGNATURE, Sheet, read_sheets

Row = tuple[int, list[str]]  # the number of a line, from 1, and its cells

ERROR_VALUES = ("#N/A", "#REF!", "#NAME?", "#VALUE!", "#NUM!", "#DIV/0!", "#NULL!", "#SPILL!")

_DELIMITERS = "\t;,| "  # a comma may be a decimal one beside the first two
_SAMPLE_LINES = 200
_NUMBER = re.compile(r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
# The labels that mark a column of fitness effects.
_EFFECTS = {"s", "effect", "effects", "fitness effect", "fitness effects", "selection coefficient"}


def read_rows(path: PathLike, sheet: str | None = None) -> list[Row]:
    """Return the rows of a table in a file, without the empty ones. The content tells the format.

    Of a workbook, it reads the named sheet, or else the only visible one that has numbers.
    """
    table = _read(path, sheet)
    return _split_rows(table) if isinstance(table, str) else table


def read_labelled_rows(
    path: PathLike, sheet: str | None, is_label: Callable[[str], bool]
) -> tuple[list[str], list[Row]]:
    """Return the header of a table and the rows below it. It is the first row with a known label.

    If there is none, the table is taken for one column, and the header is empty.
    """
    table = _read(path, sheet)
    rows = _split_rows(table, is_label) if isinstance(table, str) else table
    for index, (_, labels) in enumerate(rows[:_SAMPLE_LINES]):
        if any(map(is_label, labels)):
            return labels, rows[index + 1 :]
    if isinstance(table, str):  # each line is one cell, in which a comma is a decimal one
        lines = enumerate((line.strip(' \t;,"\xa0') for line in table.split("\n")), 1)
        return [], [(number, [line]) for number, line in lines if line]
    return [], [(number, ["; ".join(filter(None, row))]) for number, row in table]


def _read(path: PathLike, sheet: str | None) -> str | list[Row]:
    """Return the rows of a workbook's sheet, or the text of any other file."""
    data = decompress(read_path(Path(path).expanduser()))
    if not is_zip(data) and not data.startswith(XLS_SIGNATURE):
        if sheet is not None:
            raise ModelError("It is not a workbook, so `sheet` does not apply.")
        return decode(data)
    chosen = _chosen_sheet(read_sheets(data), sheet)
    if chosen.uncalculated:
        raise ModelError(
            f"In the sheet '{chosen.name}', no value was saved for the formula in "
            f"{listing(chosen.uncalculated, 3)}. Open the file in a spreadsheet program, have it "
            "recalculate, and save it."
        )
    return chosen.rows


def _chosen_sheet(sheets: list[Sheet], name: str | None) -> Sheet:
    if name is not None:
        found = [sheet for sheet in sheets if sheet.name.casefold() == str(name).casefold()]
        problem = f"It has no sheet called '{name}'"
    else:
        found = [sheet for sheet in sheets if not sheet.is_hidden and _has_numbers(sheet)]
        problem = "Several of its sheets have numbers" if found else "No visible sheet has numbers"
    if len(found) != 1:
        names = listing((sheet.name for sheet in found or sheets), 20)
        raise ModelError(f"{problem}. Name one of {names} in `sheet`.")
    return found[0]


def _has_numbers(sheet: Sheet) -> bool:
    cells = (cell for _, row in sheet.rows for cell in row)
    return bool(sheet.uncalculated) or any(map(_NUMBER.fullmatch, cells))


def _split_rows(text: str, is_label: Callable[[str], bool] = lambda _: False) -> list[Row]:
    """Split a text into rows of cells, without the empty rows.

    Each delimiter is scored by the number of rows in which it separates a number from other cells.
    The first one with more than half of the best score is used. If a row has known labels, only
    the delimiters that give most of them are considered.
    """
    sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    splits = {d: [cells for _, cells in _rows(sample, d)] for d in _DELIMITERS}
    headers = {
        delimiter: max(rows, key=lambda cells: sum(map(is_label, cells)), default=[])
        for delimiter, rows in splits.items()
    }
    known = {delimiter: sum(map(is_label, cells)) for delimiter, cells in headers.items()}
    if most := max(known.values()):
        delimiters = [d for d in _DELIMITERS if known[d] == most and len(headers[d]) > 1]
        splits = {d: splits[d] for d in delimiters or "\t"}  # or the table has one column
    scores = {delimiter: sum(map(has_data, rows)) for delimiter, rows in splits.items()}
    best, fallback = max(scores.values()), next(iter(splits)) if most else ","
    return _rows(text, next((d for d, score in scores.items() if 2 * score > best), fallback))


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ModelError(f"Row {reader.line_num} cannot be read: {error}.") from None
    return [row for row in rows if any(row[1])]


def has_data(cells: list[str]) -> bool:
    """Whether a row has a number and something beside it."""
    return sum(map(bool, cells)) > 1 and any(map(_NUMBER.fullmatch, cells))


def columns_of(rows: list[Row], width: int) -> list[list[str]]:
    """Transpose rows into `width` columns. Short rows are padded with empty cells."""
    for line, cells in rows:
        if any(cells[width:]):
            raise ModelError(
                f"Row {line} has more than the {width} cells of the header. If it has decimal "
                "commas, quote the numbers, or put semicolons between the cells."
            )
    return [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(width)]


def normalize_label(label: object) -> str:
    """A column's label in lower case, without a unit or punctuation."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(label)).casefold()
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\([^)]*[/\d][^)]*\)|\[.*\]", " ", text)))


def numbers_in(cells: Sequence[object], places: Sequence[str], what: str) -> list[float]:
    """A column as finite numbers. `places` names the rows for messages."""
    has_points = any(isinstance(cell, str) and "." in cell for cell in cells)
    values = []
    for cell, where in zip(cells, places, strict=True):
        value = math.nan
        if isinstance(cell, str):
            if has_points and _THOUSANDS.fullmatch(cell):
                raise ModelError(
                    f"In {where}, the comma in the {what} '{cell}' could mark decimals or "
                    "thousands, since other rows have points. Write all numbers one way."
                )
            if _NUMBER.fullmatch(cell.strip()):
                value = float(cell.replace(",", ".").replace("−", "-"))
        elif isinstance(cell, float | numbers.Real) and not isinstance(cell, bool):
            value = float(cell)
        if not math.isfinite(value):
            if str(cell) in ("", "None", "nan", "<NA>"):
                raise ModelError(f"In {where}, the {what} is missing.")
            raise ModelError(f"In {where}, the {what} {cell!r:.60} is not a finite number.")
        values.append(value)
    return values


def _is_effect_label(label: str) -> bool:
    return normalize_label(label) in _EFFECTS


def read_effects(path: PathLike, sheet: str | None = None) -> list[float]:
    """Measured fitness effects: a file's only column, or the one that is called `s` or `effect`."""
    with about(str(path)):
        labels, rows = read_labelled_rows(path, sheet, _is_effect_label)
        found = [i for i, label in enumerate(labels) if _is_effect_label(label)]
        if not labels:
            start = next((i for i, row in enumerate(rows) if _NUMBER.fullmatch(row[1][0])), None)
            rows = [] if start is None else rows[start:]
        elif len(found) > 1:
            rows = []
        cells = columns_of(rows, len(labels) or 1)[found[0] if found else 0]
        if not rows:
            raise ModelError("It needs one column of numbers, or a column called 'effect' or 's'.")
        return numbers_in(cells, [f"row {line}" for line, _ in rows], "effect")
