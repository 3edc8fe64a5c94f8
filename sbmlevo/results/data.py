"""The arrays of a result, and its tables.

A result holds either every run, or a summary: the `Moments` over the runs. In a table or a
dataset, an id's column has a label, which is the id unless that clashes with a reserved name.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sbmlevo.display import html_heading, html_table
from sbmlevo.errors import OptionError, unknown_id
from sbmlevo.methods.registry import ODE
from sbmlevo.model.formula import Formula
from sbmlevo.results.conditions import needs_runs, read_condition
from sbmlevo.results.moments import Moments
from sbmlevo.results.provenance import Provenance
from sbmlevo.results.questions import Runs
from sbmlevo.results.trees import Trees

if TYPE_CHECKING:
    import pandas
    import xarray

Array = NDArray[np.float64]

RESERVED = (
    "run",
    "time",
    "stop_time",
    "statistic",
)  # labels that tables and datasets use themselves
REGROWTH_LABELS = ("transfers", "generations")


class ResultData(Runs):
    """The data of a `Result`, which documents the public attributes.

    It is a class of its own so that the modules that draw and save can take it as an argument,
    while `Result` imports them. `regrowth` is the pair of the transfers and the generations.
    """

    def __init__(
        self,
        time: Array,
        names: Sequence[str],
        data: Array | Moments,
        stop_time: Array | None,
        stats: dict[str, int],
        provenance: Provenance,
        numbers: NDArray[np.int64] | None = None,
        regrowth: Sequence[Array] | None = None,
        trees: Trees | None = None,
    ) -> None:
        self._trees = trees
        self.time = time
        self.names = tuple(names)
        self.stop_time = stop_time
        self.transfers = regrowth[0] if regrowth else None
        self.generations = regrowth[1] if regrowth else None
        self.stats = stats
        self._data = data  # runs x times x names
        self._provenance = provenance
        self._numbers = numbers  # of the runs, if they may be other than 0, 1, 2, ...
        self._columns = {name: index for index, name in enumerate(self.names)}

    @property
    def runs(self) -> int:
        """The number of runs. It is 0 for a summary from a plain table, which does not say."""
        return self._data.count if isinstance(self._data, Moments) else len(self._data)

    @property
    def method(self) -> str | None:
        """The name of the method that was used; None if the result is from a plain table."""
        return self._provenance.options.get("method")

    @property
    def exact(self) -> bool | None:
        """Whether the method was exact; None if the result is from a plain table."""
        return self._provenance.exact

    @property
    def seed(self) -> int | None:
        """The seed that repeats these runs; None if the result is from a plain table."""
        return self._provenance.options.get("seed")

    @property
    def tolerance(self) -> float | dict[str, float] | None:
        """The tolerance of an approximate method, or one for each species; otherwise None."""
        return self._provenance.options.get("tolerance")

    def __getitem__(self, name: str) -> Array:
        """All runs of one id."""
        column = self._column(name)
        if isinstance(self._data, Moments):
            raise OptionError(
                f"Only a summary was kept: use mean('{name}') and std('{name}'), or keep='runs'."
            )
        return self._data[:, :, column]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def to_xarray(self) -> xarray.Dataset:
        """Give the numbers as labelled arrays.

        An id that the dataset uses itself (`run`, `time`, `stop_time` or `statistic`) gets a
        trailing underscore. So do `transfers` and `generations` if an id has their name.

        Returns:
            A dataset with one variable for each id, over `run` and `time`. A summary has the
            dimension `statistic` ("mean", "std") in place of `run`. `stop_time`, `transfers` and
            `generations` are coordinates. Times carry the model's unit if it is ms, s, min, h or d.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; X; X = 100", 1, runs=3, seed=1)
            >>> result.to_xarray()["X"].sel(time=0).values
            array([100., 100., 100.])
        """
        import xarray

        # A symbol, such as "d": xarray would read a time in "days" back as a timedelta.
        unit = {"units": self._provenance.time_unit} if self._provenance.time_unit else {}
        coords: dict[str, Any] = {"time": ("time", self.time, unit)}
        if isinstance(self._data, Moments):
            first, data = "statistic", np.stack([self._data.mean, self._data.std])
            coords[first] = ["mean", "std"]
        else:
            first, data = "run", self._data
            coords[first] = self._run_numbers()
        if self.stop_time is not None:
            coords["stop_time"] = "run", self.stop_time, unit
        for label, column in self._regrowth_columns().items():
            coords[label] = ("run", "time")[-column.ndim :], column
        variables = {
            label: ((first, "time"), data[..., i]) for i, label in enumerate(self._labels())
        }
        facts = {"model": self._provenance.model_name, "method": self.method, "runs": self.runs}
        if self.method:
            facts |= {"exact": int(bool(self.exact)), "seed": str(self.seed)}
        attributes = {key: value for key, value in facts.items() if value not in (None, "")}
        return xarray.Dataset(variables, coords, attributes)

    def to_pandas(self) -> pandas.DataFrame:
        """Give the numbers as a table, with a row for each time of each run.

        Returns:
            A DataFrame with the columns `run`, `time`, one for each id, and `stop_time` if there
            was an `until`. A summary has `time`, and `mean(X)` and `std(X)` for each id. With a
            `Regrowth`, `transfers` and `generations` come before `time`. Labels that would clash
            get an underscore, as in `to_xarray`.

        Examples:
            >>> import sbmlevo
            >>> table = sbmlevo.simulate("X => ; X; X = 100", 1, runs=3, seed=1).to_pandas()
            >>> list(table.columns), len(table)
            (['run', 'time', 'X'], 303)
        """
        import pandas

        return pandas.DataFrame(self._table())

    def _run_numbers(self) -> NDArray[np.int64]:
        return np.arange(self.runs) if self._numbers is None else self._numbers

    def _column(self, name: str) -> int:
        if not isinstance(name, str) or name not in self._columns:
            raise unknown_id(name, self.names, "The result")
        return self._columns[name]

    def _moments(self, name: str) -> Moments:
        if isinstance(self._data, Moments):
            return self._data.column(self._column(name))
        return super()._moments(name)

    def _recorded(self, name: str, what: str) -> Array:
        column = self._column(name)
        if isinstance(self._data, Moments):
            raise needs_runs(what)
        return self._data[:, :, column]

    def _read_condition(self, text: str) -> Formula:
        return read_condition(
            text,
            self.names,
            self._provenance.model if self._provenance.document else None,
            has_until=self.stop_time is not None,
            is_summary=not self._has_single_runs(),
        )

    def _subset(self, kept: NDArray[np.bool_], chosen_by: str) -> Self:
        assert not isinstance(self._data, Moments)
        facts = self._provenance
        total = facts.chosen_from or self.runs
        facts = replace(facts, chosen_by=(*facts.chosen_by, chosen_by), chosen_from=total)
        stop_time = None if self.stop_time is None else self.stop_time[kept]
        data, numbers = self._data[kept], self._run_numbers()[kept]
        regrowth = [column[kept] for column in self._regrowth_columns().values()]
        trees = self._trees and self._trees.subset(kept)
        return type(self)(
            self.time, self.names, data, stop_time, self.stats, facts, numbers, regrowth, trees
        )

    def _tree_facts(self, row: int) -> tuple[str, dict[str, Any]]:
        facts = {"method": self.method, "exact": self.exact, "run": int(self._run_numbers()[row])}
        return self._provenance.time_unit, facts

    def _has_single_runs(self) -> bool:
        return not isinstance(self._data, Moments)

    def _has_every_firing(self) -> bool:
        return self._provenance.options.get("times") == "events"

    def _is_deterministic(self) -> bool:
        return self.method == ODE.name and self.runs == 1

    def _is_stop_time(self, name: str) -> bool:
        return name == "stop_time" and name not in self.names

    def _labels(self) -> list[str]:
        """Return the label of each id.

        An id that is a reserved name, with or without underscores after it, gets one more
        underscore. `name_of` undoes that.
        """
        return [f"{name}_" if name.rstrip("_") in RESERVED else name for name in self.names]

    def _regrowth_columns(self) -> dict[str, Array]:
        """Return the transfers and generations by label. Underscores keep those apart from ids."""
        if self.transfers is None or self.generations is None:
            return {}
        found = {}
        for label, column in zip(REGROWTH_LABELS, (self.transfers, self.generations), strict=True):
            while label in self._columns:
                label += "_"
            found[label] = column
        return found

    def _table(self, runs: slice = slice(None)) -> dict[str, Any]:
        """Return the columns of a table by label, for some of the runs. Ids come after `time`."""
        if isinstance(self._data, Moments):
            table: dict[str, Any] = self._regrowth_columns() | {"time": self.time}
            for name in self.names:
                table |= {f"mean({name})": self.mean(name), f"std({name})": self.std(name)}
            return table
        data, points = self._data[runs], len(self.time)
        numbers = np.repeat(self._run_numbers()[runs], points)
        table = {"run": numbers} | {
            label: x[runs].ravel() for label, x in self._regrowth_columns().items()
        }
        table["time"] = np.tile(self.time, len(data))
        table |= {label: data[..., i].ravel() for i, label in enumerate(self._labels())}
        if self.stop_time is not None:
            table["stop_time"] = np.repeat(self.stop_time[runs], points)
        return table

    def _repr_html_(self) -> str:
        rows = (
            [n, *(f"{x:.6g}" for x in (*self.mean(n)[[0, -1]], self.std(n)[-1]))]
            for n in self.names
        )
        first, last = (f"at {t:g}" for t in self.time[[0, -1]])
        header = ["id", f"mean {first}", f"mean {last}", f"standard deviation {last}"]
        return html_heading(repr(self)[1:-1]) + html_table(header, rows, len(self.names))

    def __repr__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"<Result: {describe(self)}, {len(self.time):,} times, {len(self.names)} ids{seed}>"


def describe(result: ResultData) -> str:
    """Return a phrase with the number of runs and the method, as in "5 runs by bnb (exact)"."""
    text = counted_runs(result.runs) if result.runs else "a summary"
    if total := result._provenance.chosen_from:
        text = f"{result.runs:,} of {total:,} runs"
    if result.method:
        quality = "exact" if result.exact else f"approximate, tolerance {result.tolerance}"
        if result.method == ODE.name:
            quality = "deterministic" if result.runs == 1 else "deterministic between draws"
        text += f" by {result.method} ({quality})"
    return text


def counted_runs(count: int) -> str:
    """Return "1 run", "2 runs", and so on."""
    return "1 run" if count == 1 else f"{count:,} runs"


def first_run(result: ResultData) -> Array:
    """Return the first run of a result, as an array of times by ids."""
    assert not isinstance(result._data, Moments)
    return result._data[0]


def name_of(label: str) -> str:
    """Return the id that has this label in a table."""
    return label.removesuffix("_") if label.rstrip("_") in RESERVED else label


def regrowth_labels(labels: Iterable[Any]) -> list[str]:
    """Pick out the labels of the transfers and the generations. No label may be an id's."""
    found = {str(label).rstrip("_"): str(label) for label in labels}
    return [found[name] for name in REGROWTH_LABELS if name in found]


def id_list(names: Iterable[str] | str) -> list[str]:
    """Return one id, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)
