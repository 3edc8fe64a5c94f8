"""The `Result` of a simulation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sbmlevo.atomic_files import PathLike
from sbmlevo.display import html_heading, html_table
from sbmlevo.errors import OptionError, unknown_id
from sbmlevo.results.moments import Moments
from sbmlevo.results.provenance import Provenance

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

Array = NDArray[np.float64]

RESERVED = ("run", "time", "stop_time", "statistic")


class Result:
    """Runs of a model at some times, or their means and standard deviations.

    `result["X"]` is an array of shape (runs, points). A species is its count.

    Attributes:
        time: The output times.
        names: The ids that were recorded.
        stop_time: With `until`, the time at which each run met the condition, or NaN if it
            did not. A run keeps its last state from then on. None without `until`.
        stats: Totals over all runs: `steps` (firings, slow events or leaps), and the
            `updates` of propensities or bounds that were made and `skipped_updates`.
    """

    def __init__(
        self,
        time: Array,
        names: Sequence[str],
        data: Array | Moments,
        stop_time: Array | None,
        stats: dict[str, int],
        provenance: Provenance,
    ) -> None:
        self.time = time
        self.names = tuple(names)
        self.stop_time = stop_time
        self.stats = stats
        self._data = data  # runs x times x names
        self._provenance = provenance
        self._columns = {name: index for index, name in enumerate(self.names)}

    @property
    def runs(self) -> int:
        """The number of runs."""
        return self._data.count if isinstance(self._data, Moments) else len(self._data)

    @property
    def method(self) -> str | None:
        """The method that was used. Like the next three, None if read from a plain table."""
        return self._provenance.options.get("method")

    @property
    def exact(self) -> bool | None:
        """Whether the method was exact."""
        return self._provenance.exact

    @property
    def seed(self) -> int | None:
        """The seed that repeats these runs."""
        return self._provenance.options.get("seed")

    @property
    def tolerance(self) -> float | dict[str, float] | None:
        """The tolerance of an approximate method."""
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

    def mean(self, name: str) -> Array:
        """The mean over runs, by time."""
        return self._moments(name).mean

    def std(self, name: str) -> Array:
        """The sample standard deviation over runs, by time; 0 for a single run."""
        return self._moments(name).std

    def to_xarray(self) -> xarray.Dataset:
        """A dataset with one variable for each id, over `run` and `time`.

        A summary has the dimension `statistic` ("mean", "std") in place of `run`.
        """
        import xarray

        coords: dict[str, Any] = {"time": self.time}
        if isinstance(self._data, Moments):
            first, data = "statistic", np.stack([self._data.mean, self._data.std])
            coords[first] = ["mean", "std"]
        else:
            first, data = "run", self._data
            coords[first] = np.arange(self.runs)
        if self.stop_time is not None:
            coords["stop_time"] = "run", self.stop_time
        variables = {
            label: ((first, "time"), data[..., i]) for i, label in enumerate(self._labels())
        }
        facts = {"model": self._provenance.model_name, "method": self.method, "runs": self.runs}
        facts |= {"exact": int(bool(self.exact)), "seed": str(self.seed)} if self.method else {}
        return xarray.Dataset(
            variables, coords, {k: v for k, v in facts.items() if v not in (None, "")}
        )

    def to_pandas(self) -> pandas.DataFrame:
        """A table with the columns `run`, `time` and one for each id.

        A summary has `time`, and `mean(X)` and `std(X)` for each id.
        """
        import pandas

        return pandas.DataFrame(self._table())

    def plot(
        self,
        names: Iterable[str] | str | None = None,
        *,
        ax: Axes | None = None,
        runs: int | None = None,
        log: bool | None = None,
    ) -> Axes:
        """Draw the mean and a band of an ensemble, or single runs.

        Args:
            names: The ids to draw; by default all, or the ten that reach the highest values.
            ax: The Matplotlib axes to draw in; by default those of a new figure.
            runs: Draw this many single runs in place of the mean; the default for up to 5 runs.
            log: Use a logarithmic axis; by default, if something grows or decays steeply.
        """
        from sbmlevo.results.plots import plot_result

        return plot_result(self, names, ax, runs, log)

    def save(self, path: PathLike, *, run: int = 0) -> None:
        """Write a file, in the format that its extension names.

        `.nc` (NetCDF) and `.omex` (a COMBINE archive with the model and SED-ML) keep all that is
        needed to repeat the simulation. `.csv` and `.tsv` keep the numbers. `.xml` (SBML) and
        `.ant` (Antimony) hold the model in the final state of one `run`.
        """
        from sbmlevo.results.saving import save_result

        save_result(self, path, run)

    def _column(self, name: str) -> int:
        if not isinstance(name, str) or name not in self._columns:
            raise unknown_id(name, self.names, "The result")
        return self._columns[name]

    def _moments(self, name: str) -> Moments:
        data, column = self._data, self._column(name)
        if isinstance(data, Moments):
            return data.column(column)
        return Moments.of(data[:, :, column])

    def _labels(self) -> list[str]:
        """The names; one that a table uses itself, followed by any underscores, gets one more."""
        return [name + "_" * (name.rstrip("_") in RESERVED) for name in self.names]

    def _table(self, runs: slice = slice(None)) -> dict[str, Any]:
        """Flat columns by label, for some of the runs."""
        if isinstance(self._data, Moments):
            table: dict[str, Any] = {"time": self.time}
            for name in self.names:
                table |= {f"mean({name})": self.mean(name), f"std({name})": self.std(name)}
            return table
        data, points = self._data[runs], len(self.time)
        numbers = np.repeat(np.arange(*runs.indices(self.runs)), points)
        table = {"run": numbers, "time": np.tile(self.time, len(data))}
        table |= {label: data[..., i].ravel() for i, label in enumerate(self._labels())}
        if self.stop_time is not None:
            table["stop_time"] = np.repeat(self.stop_time[runs], points)
        return table

    def _describe(self) -> str:
        text = f"{self.runs:,} run{'s' * (self.runs != 1)}" if self.runs else "a summary"
        if self.method:
            quality = "exact" if self.exact else f"approximate, tolerance {self.tolerance}"
            text += f" by {self.method} ({quality})"
        return text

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
        return (
            f"<Result: {self._describe()}, {len(self.time):,} times, {len(self.names)} ids{seed}>"
        )
