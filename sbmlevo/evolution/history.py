"""The `History` that `evolve` returns, with its tables, plots and saved forms.

It holds series over runs and times and, unless only a summary was kept, two tables as dictionaries
of columns: `abundance` for the counts, and `genotypes` for their descent. In these, `run` is a row
of the series. After `where` that differs from the run's own number, which is what users get to see.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from sbmlevo import checks
from sbmlevo.atomic_files import PathLike, check_target
from sbmlevo.errors import OptionError
from sbmlevo.evolution.conditions import Recording
from sbmlevo.evolution.quantities import counted_genotype, unknown_quantity
from sbmlevo.evolution.table import GenotypeNames
from sbmlevo.formats.delimited import DELIMITERS, GENOTYPE_COLUMNS, save_table
from sbmlevo.methods.registry import BNB
from sbmlevo.model.formula import Formula
from sbmlevo.results.questions import Runs
from sbmlevo.results.trees import Trees

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

    from sbmlevo.evolution.plots import Plotted

Array = NDArray[np.float64]
Table = dict[str, Any]

EXTENSIONS = (*DELIMITERS, ".nc")


class History(Runs):
    """The runs of an evolution experiment, as `evolve` returns them and `read_result` reads them.

    `population`, `mean_fitness`, `mean_index`, `diversity`, `richness`, `transfers` and
    `generations` are the *series*: arrays with a row for each run and a column for each output
    time.

    The *fitness* of a genotype is its birth rate, before any competition or law. The death rate is
    not subtracted, and it is not relative to an ancestor. The *index* is a genotype's position on
    its landscape:

    - on `LinearFitness` and its variants, the genotype's number m;
    - on an NK landscape or a table of bits, the number of loci that are 1;
    - on a table of letters, the number of positions that differ from the first row;
    - with `RandomEffects`, the number of mutations since the founder;
    - on your own `Landscape`, what its function `index` gives.

    Attributes:
        time: The output times.
        population: The number of individuals; 0 once a run has died out.
        mean_fitness: The mean birth rate of the living individuals; NaN once a run has died out.
        mean_index: The mean index of the living individuals; NaN once a run has died out.
        diversity: The effective number of genotypes, which is 1 over the sum of their squared
            shares; 0 once a run has died out.
        richness: The number of living genotypes.
        transfers: With a `Regrowth`, the number of dilutions so far; otherwise None.
        generations: With a `Regrowth`, the transfers times log2 of their factor, which is the
            number of doublings; otherwise None.
        stop_time: With `until`, the time at which each run met the condition, or NaN if it did not;
            otherwise None. A run that has stopped keeps its last state at later times.
        method: `"bnb"`, or `"bnb-leap"` if the rates depended on the population.
        exact: Whether the method was exact.
        stats: A dictionary of totals over all runs. `mutations` counts those, and `steps` adds the
            times at which all genotypes were sampled.

    Examples:
        One founder that dies at half its birth rate leaves a lasting line half of the time:

        >>> from sbmlevo.evolution import LinearFitness, evolve
        >>> landscape = LinearFitness(epsilon=0.01, eta=1e-4, death=0.5)
        >>> history = evolve(landscape, 12, population=1, points=5, runs=5000, seed=1)
        >>> history.population.shape
        (5000, 5)
        >>> round(history.probability("population > 0"), 1)
        0.5
        >>> history.where("population > 0").quantile("mean_fitness", 0.5)
        array([1., 1., 1., 1., 1.])
    """

    def __init__(
        self,
        time: Array,
        series: dict[str, Array],
        facts: dict[str, Any],
        abundance: Table | None = None,
        genotypes: Table | None = None,
        stop_time: Array | None = None,
        numbers: NDArray[np.int64] | None = None,
        trees: Trees | None = None,
    ) -> None:
        self.stop_time = stop_time
        self.time = time
        self.population = series["population"]
        self.mean_index = series["mean_index"]
        self.mean_fitness = series["mean_fitness"]
        self.diversity = series["diversity"]
        self.richness = series["richness"]
        self.transfers = series.get("transfers")
        self.generations = series.get("generations")
        self.method: str = facts["options"]["method"]
        self.exact = self.method == BNB.name
        self.stats = {name: facts[name] for name in ("steps", "mutations") if name in facts}
        options = dict(facts["options"])
        self._input, self._landscape = options.pop("file", None), options.pop("table", {})
        self._series, self._facts = series, facts | {"options": options}
        self._numbers = np.arange(self.runs) if numbers is None else numbers  # of the runs
        self._trees = trees and trees._replace(names=self._landscape.get("genotype"))
        self._tables: dict[str, Table] = {}
        if abundance and genotypes:
            self._tables["abundance"] = self._named(abundance)
            self._tables["genotypes"] = self._named(genotypes)

    def _named(self, table: Table) -> Table:
        """Replace the row numbers of a `TableFitness` by the genotypes' names, and -1 by ''."""
        if not self._landscape or table["genotype"].dtype.kind != "i":
            return table
        names = np.append(self._landscape["genotype"], "")
        return table | {key: names[table[key]] for key in GENOTYPE_COLUMNS if key in table}

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.population)

    @property
    def seed(self) -> int:
        """The seed that repeats these runs."""
        return self._facts["options"]["seed"]

    @property
    def velocity(self) -> Array:
        """For each run, its speed across the landscape, in indices for each unit of time.

        It is the least-squares slope of `mean_index` over the last half of the time until the run
        ended or stopped. It is NaN if the run died out, or that half has fewer than two output
        times.
        """
        ends = np.full((self.runs, 1), self.time[-1])
        if self.stop_time is not None:
            ends = np.fmin(ends, self.stop_time[:, None])
        late = (self.time >= ends / 2) & (self.time <= ends)
        with np.errstate(invalid="ignore"):
            middle = (late * self.time).sum(axis=1) / late.sum(axis=1)
            centred = late * (self.time - middle[:, None])
            rise = (np.where(late, self.mean_index, 0) * centred).sum(axis=1)
            return rise / (centred * centred).sum(axis=1)

    @property
    def genotypes(self) -> pandas.DataFrame:
        """A table of the genotypes of each run, and of their descent.

        It has a row for each genotype that was alive at an output time, and for each of their
        forebears, so that following `parent` leads from any row to a founder. Lineages that end
        between output times are forgotten. A summary has no such table, and raises an
        `OptionError`.

        - `run` and `genotype` say which it is.
        - `parent` and `origin` tell from what genotype and at what time it arose. A founder's
        parent is -1, or `""` where genotypes have names. Of a genotype that died out and arose
        again, they tell of the first time that it or a descendant lasted until an output time.
        - `ancestor` is the nearest forebear that had been alive at an output time by then.
        - `fitness` is its birth rate, and `index` its position on the landscape.
        """
        import pandas

        return pandas.DataFrame(self._numbered(self._table("genotypes")))

    def abundance(self, run: int = 0) -> pandas.DataFrame:
        """Give the count of each genotype over time, in one run.

        Args:
            run: The run, as a row of the series, also after `where`.

        Returns:
            A DataFrame with a row for each output time, and a column for each of the run's
            `genotypes`. That of a forebear that lived only between output times is all 0.

        Raises:
            OptionError: If there is no such run, or only a summary was kept.

        Examples:
            >>> from sbmlevo.evolution import TableFitness, evolve
            >>> landscape = TableFitness({"0": 1.0, "1": 1.2}, eta=1e-4, death=0)
            >>> history = evolve(landscape, 2, population={"0": 90, "1": 10}, seed=1)
            >>> history.abundance().loc[0].to_dict()
            {'0': 90.0, '1': 10.0}
        """
        import pandas

        table, listed = self._table("abundance"), self._table("genotypes")
        run = checks.whole("run", run, most=self.runs - 1)
        mine, genotypes = table["run"] == run, np.sort(listed["genotype"][listed["run"] == run])
        column = np.searchsorted(genotypes, table["genotype"][mine])
        counts = np.zeros((len(self.time), len(genotypes)))
        counts[np.searchsorted(self.time, table["time"][mine]), column] = table["count"][mine]
        return pandas.DataFrame(
            counts, pandas.Index(self.time, name="time"), pandas.Index(genotypes, name="genotype")
        )

    def to_pandas(self) -> pandas.DataFrame:
        """Give one table, with a row for each living genotype at each time of each run.

        Returns:
            A DataFrame with the genotype's `count` and its columns of `genotypes`. Each row repeats
            the series and the run's `velocity`. Once a run has died out, each time has one row with
            the genotype -1 (`""` among names) and the count 0. A summary has a row for each time of
            each run.

        Examples:
            >>> from sbmlevo.evolution import LinearFitness, evolve
            >>> history = evolve(LinearFitness(0.01, 1e-3), 2, population=100, seed=1)
            >>> history.to_pandas()[["run", "time", "genotype", "count"]].head(1)
               run  time  genotype  count
            0    0   0.0         1  100.0
        """
        import pandas

        series = self.to_xarray().to_dataframe(["run", "time"]).reset_index()
        series["velocity"] = np.repeat(self.velocity, len(self.time))
        if not self._tables:
            return series
        living = self._living()
        living["run"] = self._numbers[living["run"]]
        dead = series.loc[series["population"] == 0, ["run", "time"]]
        if len(dead):
            nobody = dict.fromkeys(GENOTYPE_COLUMNS, "" if self._landscape else -1)
            dead = dead.assign(count=0.0, **nobody)
            living = pandas.concat([living, dead]).sort_values(["run", "time"], kind="stable")
        return living.merge(series, on=["run", "time"], how="left")

    def _living(self) -> pandas.DataFrame:
        """A row for each living genotype at each time of each run, in which `run` is a row."""
        import pandas

        counts, genotypes = (pandas.DataFrame(self._tables[x]) for x in ("abundance", "genotypes"))
        return counts.merge(genotypes, on=["run", "genotype"], how="left")

    def to_xarray(self) -> xarray.Dataset:
        """Give the series as labelled arrays.

        Returns:
            A dataset with a variable for each series, over `run` and `time`. With `until`, it has
            the coordinates `stop_time` and `stopped`.

        Examples:
            >>> from sbmlevo.evolution import LinearFitness, evolve
            >>> history = evolve(LinearFitness(0.01, 1e-3), 2, population=100, runs=2, seed=1)
            >>> history.to_xarray()["population"].sel(time=0).values
            array([100., 100.])
        """
        import xarray

        variables = {name: (("run", "time"), values) for name, values in self._series.items()}
        facts = {"method": self.method, "exact": int(self.exact), "seed": str(self.seed)}
        coords: dict[str, Any] = {"run": self._numbers, "time": self.time}
        if self.stop_time is not None:
            coords |= {"stop_time": ("run", self.stop_time), "stopped": ("run", self.stopped)}
        return xarray.Dataset(variables, coords, facts)

    def plot(
        self,
        run: int | None = None,
        *,
        ax: Axes | None = None,
        quantity: Literal["fitness", "index"] | None = None,
    ) -> Axes:
        """Draw how the population is spread over fitness, or over the index, against time.

        This is a heat map of shares, in which adaptation shows as a travelling wave. For several
        runs it is the mean over those that are alive at each time, and a run that has stopped
        stays in it with its last state. If more than half died out, and the others end with a
        median of 10 or more individuals, only the survivors are drawn, and the title says so.
        The time axis ends where the last run stopped or died out.

        Over fitness, a line adds the mean, and the axis leaves out extremes that hold less than
        1% of the population. A summary has no genotypes, so it is drawn as lines: the mean in each
        of the first 20 runs, and over all runs.

        Args:
            run: The row of one run to draw; by default all runs.
            ax: The Matplotlib axes to draw in; by default those of a new figure.
            quantity: `"fitness"`, which is the birth rate before competition, or `"index"`. The
                default is the index on the linear landscapes, `SmoothNK` and `PairedNK`, on a
                `Landscape` that was given an `index` (except in a summary), and where all
                genotypes are equally fit. Elsewhere it is fitness.

        Returns:
            The axes. `ax.figure.savefig("wave.png")` saves the picture.

        Raises:
            SbmlevoError: If there is no such run or quantity.

        Warns:
            SbmlevoWarning: If the runs ended so early that fewer than 15 output times, and fewer
                than half, are left to draw. The message says how to get more.

        Examples:
            >>> from sbmlevo.evolution import RandomEffects, Regrowth, evolve
            >>> effects, flask = RandomEffects(0.05, eta=1e-4, death=0), Regrowth(1e5, 100)
            >>> history = evolve(effects, 300, population=1000, dilution=flask, seed=1)
            >>> history.plot().get_ylabel()
            'fitness (birth rate)'
            >>> history.plot(quantity="index").get_ylabel()
            'mutations carried'
        """
        from sbmlevo.evolution.plots import plot_history

        if run is not None:
            run = checks.whole("run", run, most=self.runs - 1)
        if quantity is not None:
            checks.choice("quantity", quantity, ["fitness", "index"])
        living = self._living() if self._tables else None
        return plot_history(self._plotted(), living, run, quantity, ax)

    def plot_muller(self, run: int = 0, *, ax: Axes | None = None, least: float = 0.01) -> Axes:
        """Draw a Muller plot: the share of each lineage of one run, against time.

        A lineage is a genotype with its descendants. It is drawn inside its parent, and coloured
        by fitness. The winner, the genotype that is most common at the end, has a label in a box,
        and the title gives its share. Up to 14 other large lineages are labelled with their
        `genotype` where there is room. The time axis ends where the run stopped or died out.
        Shares are known at the output times alone, and are joined by straight lines.

        Args:
            run: The row of the run to draw.
            ax: The Matplotlib axes to draw in; by default those of a new figure.
            least: A lineage that never has this share of the population is counted to its parent,
                unless it leads to the winner. So are all but the 3,000 largest.

        Returns:
            The axes. `ax.figure.savefig("muller.png")` saves the picture.

        Raises:
            SbmlevoError: If only a summary was kept, there is no such run, or `least` is not
                between 0 and 1.

        Warns:
            SbmlevoWarning: If the run ended so early that fewer than 15 output times, and fewer
                than half, are left to draw. The message says how to get more.

        Examples:
            >>> from sbmlevo.evolution import Regrowth, TableFitness, evolve
            >>> table = TableFitness({"a": 1.0, "b": 1.2}, eta=1e-3, death=0)
            >>> history = evolve(table, 100, population=1000, dilution=Regrowth(1e5, 100), seed=1)
            >>> "most common at the end: b" in history.plot_muller().get_title("left")
            True
        """
        from sbmlevo.evolution.plots import plot_muller

        least = checks.real("least", least, least=0, most=1)
        run = checks.whole("run", run, most=self.runs - 1)
        counts, genotypes = self.abundance(run), self.genotypes
        genotypes = genotypes[genotypes["run"] == self._numbers[run]]
        return plot_muller(self._plotted(), run, counts, genotypes, least, ax)

    def _plotted(self) -> Plotted:
        """Return what the plots read."""
        from sbmlevo.evolution.plots import Plotted

        landscape, description = describe(self).split(", ", 1)
        return Plotted(
            landscape,
            description,
            conditions=tuple(self._facts.get("chosen_by", ())),
            numbers=self._numbers,
            time=self.time,
            stops=np.full(self.runs, np.nan) if self.stop_time is None else self.stop_time,
            population=self.population,
            means={"index": self.mean_index, "fitness": self.mean_fitness},
        )

    def save(self, path: PathLike) -> None:
        """Write the history to a file, in the format that its extension names.

        `.nc` (NetCDF) keeps everything, and `read_result` gives the `History` back. `.csv` and
        `.tsv` keep the table of `to_pandas`, which lacks the forebears that lived only between
        output times; `read_result` gives that as a DataFrame.

        Args:
            path: The file. It is written whole or not at all, and never over the landscape's table.

        Raises:
            OptionError: If the extension is unknown, the folder does not exist or the file is an
                input.

        Examples:
            >>> import sbmlevo
            >>> from sbmlevo.evolution import LinearFitness, evolve
            >>> evolve(LinearFitness(0.01, 1e-3), 2, population=100, seed=1).save("history.nc")
            >>> sbmlevo.read_result("history.nc").seed
            1
        """
        target = check_target(path, EXTENSIONS, [self._input])
        if target.suffix.lower() in DELIMITERS:
            save_table(target, [dict(self.to_pandas().items())])
            return
        from sbmlevo.formats.netcdf import write_dataset

        data = self.to_xarray()
        tables = {name: self._numbered(table) for name, table in self._tables.items()}
        for name, table in (tables | {"landscape": self._landscape}).items():
            data = data.assign({f"{name}_{key}": _variable(name, x) for key, x in table.items()})
        if self._trees:  # without the names, which the landscape's table has
            data = data.assign_coords(self._trees._replace(names=None).saved())
        write_dataset(data, target, "evolution", self._facts)

    def _table(self, name: str) -> Table:
        if not self._tables:
            raise OptionError("Only a summary was kept, which has no genotypes: use keep='runs'.")
        return self._tables[name]

    def _numbered(self, table: Table) -> Table:
        """Return a table with the runs' own numbers in place of their rows."""
        return table | {"run": self._numbers[table["run"]]}

    @functools.cached_property
    def _recording(self) -> Recording:
        genotypes: Any
        if self._landscape:
            genotypes = GenotypeNames(self._landscape["genotype"])
        elif "genotype_range" in self._facts:
            first, last = self._facts["genotype_range"]
            genotypes = range(first, last + 1)
        else:  # a file of an earlier release does not say which genotypes there could have been
            genotypes = self._tables["genotypes"]["genotype"].tolist() if self._tables else []
        has_until = self.stop_time is not None
        return Recording(tuple(self._series), has_until, bool(self._tables), genotypes)

    def _read_condition(self, text: str) -> Formula:
        return self._recording.read_condition(text)

    def _recorded(self, name: str, what: str) -> Array:
        if isinstance(name, str) and name in self._series:
            return self._series[name]
        if (text := counted_genotype(name)) is None:
            raise unknown_quantity(what, name, self._series)
        genotype, table = self._recording.genotype(text), self._tables["abundance"]
        mine, counts = table["genotype"] == genotype, np.zeros(self.population.shape)
        points = np.searchsorted(self.time, table["time"][mine])
        counts[table["run"][mine], points] = table["count"][mine]
        return counts

    def _subset(self, kept: NDArray[np.bool_], chosen_by: str) -> Self:
        new_rows = np.cumsum(kept) - 1

        def part(table: Table) -> Table:
            mine = kept[table["run"]]
            return {key: x[mine] for key, x in (table | {"run": new_rows[table["run"]]}).items()}

        facts = self._facts | {
            "options": self._facts["options"] | {"file": self._input, "table": self._landscape},
            "chosen_by": [*self._facts.get("chosen_by", ()), chosen_by],
            "chosen_from": self._facts.get("chosen_from", self.runs),
        }
        return type(self)(
            self.time,
            {name: values[kept] for name, values in self._series.items()},
            facts,
            **{name: part(table) for name, table in self._tables.items()},
            stop_time=None if self.stop_time is None else self.stop_time[kept],
            numbers=self._numbers[kept],
            trees=self._trees and self._trees.subset(kept),
        )

    def _tree_facts(self, row: int) -> tuple[str, dict[str, Any]]:
        return "", {"method": self.method, "exact": self.exact, "run": int(self._numbers[row])}

    def __repr__(self) -> str:
        return f"<History: {describe(self)}, {len(self.time):,} times, seed {self.seed}>"


def describe(history: History) -> str:
    """The landscape, the number of runs, and how they were made."""
    quality = "exact" if history.exact else "approximate"
    runs = f"{history.runs:,} runs" if history.runs > 1 else f"{history.runs} run"
    if total := history._facts.get("chosen_from"):
        runs = f"{history.runs:,} of {total:,} runs"
    return f"{history._facts['options']['landscape']}, {runs} by {history.method} ({quality})"


def _variable(dimension: str, column: Any) -> tuple[Any, ...]:
    """A column for NetCDF. Names go as characters, which unlike strings can be compressed."""
    if column.dtype.kind != "O":
        return dimension, column
    return dimension, np.array([name.encode() for name in column], "S"), {"_Encoding": "utf-8"}


def from_dataset(data: xarray.Dataset, facts: dict[str, Any]) -> History:
    """Rebuild a `History` from the dataset and the provenance that `save` wrote."""

    def over(*dims: str) -> Table:
        found = {str(k): v.values for k, v in data.data_vars.items() if v.dims == dims}
        return {name.removeprefix(f"{dims[0]}_"): values for name, values in found.items()}

    facts = facts | {"options": facts["options"] | {"table": over("landscape")}}
    stop_time = data["stop_time"].values if "stop_time" in data.coords else None
    numbers, abundance, genotypes = data["run"].values, over("abundance"), over("genotypes")
    for table in filter(None, (abundance, genotypes)):
        table["run"] = np.searchsorted(numbers, table["run"])
    series, trees = over("run", "time"), Trees.restored(data)
    return History(
        data["time"].values, series, facts, abundance, genotypes, stop_time, numbers, trees
    )
