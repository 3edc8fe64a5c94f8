"""What the columns of a table mean to `fit`, and the rows that result."""

import os
from collections.abc import Hashable, Iterable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

from sbmlevo.errors import ModelError, OptionError, listing, unknown_id
from sbmlevo.fitting.options import counted_species
from sbmlevo.formats.count_tables import Table, is_missing, measurements, read_table
from sbmlevo.formats.files import about
from sbmlevo.formats.spreadsheets import normalize_label
from sbmlevo.master.counts import EXACTLY, STATIONARY, Count, species_in_sum, split_relation
from sbmlevo.master.weights import Observation
from sbmlevo.model.model import Model, network_of

Values = tuple[tuple[str, float], ...]


class Setting(NamedTuple):
    """All that a row says about its population, apart from the counts."""

    values: Values  # of the model's parameters
    free_values: Values  # of the other names in `until`
    time: float | None
    fraction: float


class Row(NamedTuple):
    """One row of a table, with at least one count."""

    place: str  # what to call it in a message
    setting: Setting
    observation: Observation
    series: Hashable  # the population that it belongs to, in a table of series


class Layout(NamedTuple):
    """The options of `fit` that bear on its table. `time` and `fraction` have been checked."""

    observe: Any
    estimated: Iterable[str]
    free_names: list[str]  # in `until`
    time: float | None
    fraction: float
    by: list[Any]
    series: Any


class Data(NamedTuple):
    """The rows of each group, of which there is one without `by`, and what was left out."""

    groups: dict[Hashable, list[Row]]
    notes: list[str]


def read_data(source: Any, sheet: str | None, model: Model, layout: Layout) -> Data:
    """Read a table and interpret it. An error names the row at fault."""
    observed = _observed(layout.observe, model)
    is_file = isinstance(source, str | os.PathLike)
    with about(str(source)) if is_file else nullcontext():
        table = read_table(source, sheet, lambda label: bool(_count_key(label, observed, model)))
        return _Reader(table, model, layout, observed).data()


def _observed(observe: Any, model: Model) -> dict[str, tuple[str, ...]]:
    """The species that are counted under each label of the option `observe`."""
    if isinstance(observe, str):
        observe = {observe: observe}
    if not isinstance(observe, Mapping | None):
        raise OptionError(
            "observe must map columns to species, as {'mutants': 'Resistant'} does, not "
            f"{observe!r:.80}."
        )
    pairs = (observe or {}).items()
    return {str(label): counted_species("observe", text, model) for label, text in pairs}


def _is_called(label: str, name: str) -> bool:
    """Whether a label is a name, apart from its case, its punctuation and a unit."""
    plain = normalize_label(label.partition("(")[0] or label)
    return label == name or (len(name) > 1 and plain == normalize_label(name) != "")


def _count_key(label: str, observed: Mapping[str, Any], model: Model) -> str | None:
    """The key of `observe`, or else the species, that a column of counts has for its label."""
    network = network_of(model)
    definition = network.definition
    if label in observed or label in network.counted:
        return label
    if label in definition.rules and species_in_sum(network.observable(label), network):
        return label
    if label in definition.parameters or label in definition.species:
        return None
    near = [name for name in observed or network.counted if _is_called(label, name)]
    return near[0] if len(near) == 1 else None


class _Reader:
    """Takes the columns of a table one role after another."""

    def __init__(
        self, table: Table, model: Model, layout: Layout, observed: dict[str, tuple[str, ...]]
    ) -> None:
        self._table, self._model, self._layout, self._observed = table, model, layout, observed
        self._network = network_of(model)
        self._used: set[int] = set()

    def data(self) -> Data:
        """The rows, by group."""
        layout, places = self._layout, self._table.places
        counts = self._counts()
        by = layout.by
        groups = [self._names("by", label) for label in by]
        is_named = not isinstance(layout.series, bool | None)
        series = self._names("series", layout.series) if is_named else [None] * len(places)
        times, fractions = self._numbers("time"), self._numbers("fraction")
        free = {name: self._free_values(name) for name in layout.free_names}
        values = self._parameters()
        rows: dict[Hashable, list[Row]] = {}
        for i, place in enumerate(places):
            if not (observation := tuple(count for column in counts if (count := column[i]))):
                continue
            needed = {"series": series[i]} if is_named else {}
            needed |= {
                label: column[i] for label, column in (*zip(by, groups, strict=True), *free.items())
            }
            if lacking := [label for label, cell in needed.items() if cell is None]:
                raise ModelError(f"In {place}, {listing(lacking)} is missing.")
            setting = Setting(
                tuple((name, x) for name, column in values.items() if (x := column[i]) is not None),
                tuple((name, float(column[i] or 0)) for name, column in free.items()),
                *self._time_and_fraction(times[i], fractions[i], place),
            )
            key = groups[0][i] if len(groups) == 1 else tuple(column[i] for column in groups)
            rows.setdefault(key, []).append(Row(place, setting, observation, series[i]))
        if not rows:
            raise ModelError("The table has no counts.")
        notes = self._notes(len(places) - sum(map(len, rows.values())))
        # A blank among given values may be an oversight.
        for name, column in {"fraction": fractions, **values}.items():
            if 0 < (blanks := column.count(None)) < len(column):
                whose = "the option's" if name == "fraction" else "the model's"
                notes.append(f"Rows in which '{name}' is blank, and has {whose} value: {blanks:,}.")
        return Data(rows, notes)

    def _notes(self, empty_rows: int) -> list[str]:
        """Say what was left out of the table."""
        table, notes = self._table, []
        if unused := [x or "(no label)" for i, x in enumerate(table.labels) if i not in self._used]:
            notes.append(f"Columns that were not used: {listing(unused, 12)}.")
        if table.skipped:
            notes.append(f"Lines above the counts that were not used: {listing(table.skipped)}.")
        if empty_rows:
            notes.append(f"Rows without a count: {empty_rows:,}.")
        return notes

    def _column(self, name: str) -> list[Any] | None:
        """The cells under a label, which need not be spelt exactly; None if there is none."""
        labels, ids = self._table.labels, set(self._network.ids())
        found = [i for i, label in enumerate(labels) if label == name]
        found = found or [i for i, x in enumerate(labels) if _is_called(x, name) and x not in ids]
        if len(found) > 1:
            raise ModelError(f"Several columns are called '{name}'. Rename all but one.")
        self._used.update(found)
        return self._table.columns[found[0]] if found else None

    def _numbers(self, name: str) -> list[float | None]:
        cells = self._column(name) or [None] * len(self._table.places)
        return measurements(cells, self._table.places, name if name.islower() else f"'{name}'")

    def _names(self, option: str, label: Any) -> list[Any]:
        """The cells of a column that sorts the rows into groups or series."""
        if not isinstance(label, str):
            raise OptionError(f"{option} must be the label of a column, not {label!r:.60}.")
        if (cells := self._column(label)) is None:
            raise unknown_id(label, self._table.labels, f"For `{option}`: the table")
        # "None" may well be a treatment, so only a blank is missing.
        return [None if x == "" or (is_missing(x) and not isinstance(x, str)) else x for x in cells]

    def _counts(self) -> list[list[Count | None]]:
        """For each column of counts, its observation in each row."""
        table, observed = self._table, self._observed
        keys = [_count_key(label, observed, self._model) for label in table.labels]
        if len(table.columns) == 1 and not keys[0]:  # a bare column
            only = [*observed] or [*self._network.counted]
            keys = [only[0] if len(only) == 1 else None]
        if not table.columns or not any(keys):
            has = f" It has {listing(filter(None, table.labels), 10)}." if any(table.labels) else ""
            wanted = f"called {listing(observed)}" if observed else "that is named as a species"
            raise ModelError(
                f"The table has no column {wanted}.{has} Say which column counts which species "
                "with `observe`."
            )
        if lacking := [label for label in observed if label not in keys]:
            raise unknown_id(lacking[0], table.labels, "For `observe`: the table")
        if twice := [key for key in keys if key and keys.count(key) > 1]:
            raise ModelError(f"Several columns are called '{twice[0]}'. Rename all but one.")
        self._used.update(i for i, key in enumerate(keys) if key)
        return [
            self._observations(observed.get(key) or counted_species(key, key, self._model), cells)
            for key, cells in zip(keys, table.columns, strict=True)
            if key
        ]

    def _observations(self, species: tuple[str, ...], cells: list[Any]) -> list[Count | None]:
        parts = [split_relation(x) if isinstance(x, str) else (EXACTLY, 0, x) for x in cells]
        places, counts = self._table.places, []
        for place, cell in zip(places, cells, strict=True):
            if str(cell).strip().casefold() in ("tntc", "tmtc", "lawn", "confluent"):
                raise ModelError(
                    f"In {place}, the count is '{cell}'. Write the most that could have been "
                    "counted as a limit, such as '>=500'."
                )
        numbers = measurements([text for _, _, text in parts], places, "count")
        for place, cell, (relation, offset, _), n in zip(
            places, cells, parts, numbers, strict=True
        ):
            if (n is None and relation) or (n is not None and not (0 <= n <= 2**53 and n % 1 == 0)):
                raise ModelError(
                    f"In {place}, the count {cell!r:.40} is not a whole number from 0 up. Give the "
                    "number that was counted, and any dilution as the `fraction`."
                )
            counts.append(None if n is None else Count(species, relation, int(n) + offset))
        return counts

    def _free_values(self, name: str) -> list[float | None]:
        if self._column(name) is None:
            known = [*self._table.labels, *self._network.ids()]
            raise unknown_id(name, known, "For `until`: the model or the table")
        return self._numbers(name)

    def _parameters(self) -> dict[str, list[float | None]]:
        """The columns that are named as a parameter, a compartment or a constant species."""
        definition, labels = self._network.definition, self._table.labels
        settable = {*definition.parameters, *definition.compartments, *definition.species}
        settable -= {*definition.rules, *self._network.counted, *self._observed}
        if both := [name for name in self._layout.estimated if name in labels]:
            raise OptionError(f"'{both[0]}' is to be estimated, so it cannot be a column too.")
        return {label: self._numbers(label) for label in labels if label in settable}

    def _time_and_fraction(
        self, time: float | None, fraction: float | None, place: str
    ) -> tuple[float | None, float]:
        """Those of a row. Where it has none, the options apply."""
        if time is not None and time < 0:
            raise ModelError(f"In {place}, the time is {time:g}, but the model starts at 0.")
        if fraction is not None and not 0 < fraction <= 1:
            raise ModelError(
                f"In {place}, the fraction is {fraction:g}. It is the share that was counted, "
                "which is above 0 and at most 1."
            )
        if time is None or self._layout.time == STATIONARY:
            time = self._layout.time
        return time, fraction or self._layout.fraction
