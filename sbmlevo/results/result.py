"""The `Result` of a simulation, and how it is drawn and saved.

It inherits its arrays and tables from `data.py`, and means and probabilities from `questions.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sbmlevo.atomic_files import PathLike
from sbmlevo.results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ResultData):
    """The runs of a model, as `simulate` returns them and `read_result` reads them.

    `result["X"]` is an array with a row for each run and a column for each output time. For a
    species it holds the count. With `keep="summary"` there are no single runs, but only `mean`,
    `std` and the stop times.

    Attributes:
        time: The output times.
        names: The ids that were recorded.
        stop_time: With `until`, the time at which each run met the condition, or NaN if it did not.
            A run keeps its last state from then on. It is None without `until`.
        transfers: With a `Regrowth`, the number of dilutions so far, by run and time; in a summary,
            their mean by time. It is None without one.
        generations: The transfers times log2 of their factor, which is the number of doublings.
        stats: A dictionary of totals over all runs. `steps` counts firings, slow events, leaps or
            steps of the solver, as the method has them. `updates` and `skipped_updates` count the
            updates of propensities or bounds that were made and that were saved.

    Examples:
        >>> import sbmlevo
        >>> result = sbmlevo.simulate(sbmlevo.example("luria_delbruck"), 10, runs=50, seed=1)
        >>> result.names
        ('Sensitive', 'Resistant')
        >>> result["Resistant"].shape
        (50, 101)
    """

    def plot(
        self,
        names: Iterable[str] | str | None = None,
        *,
        ax: Axes | None = None,
        runs: int | None = None,
        log: bool | None = None,
        ode: bool = False,
        survivors: bool | None = None,
    ) -> Axes:
        """Draw the runs against time.

        Up to 5 runs are drawn singly. More are drawn as their mean, with a band that holds the
        middle 90%, a typical run, and the runs least like it. Those show the range of fates, and
        not how often each occurs. Where the bands would hide each other, as in an oscillator, one
        run is drawn over a pale mean. A summary has the mean and the standard deviation alone.

        A run that meets `until` ends in a dot, and stays in the mean and the band with its last
        state. If runs have stopped, or all have died out, the time axis ends where the last one
        stopped or ceased to change. It carries the model's unit if that is ms, s, min, h or d.

        A run has died out if all its ids, or else all that are drawn, fell to 0, and no run came
        back from there. If more than half died out, and the others end with a median of 10 or
        more, a mean over all would resemble none. Then the survivors are drawn, with up to two of
        the other runs as dotted lines, and the title says so.

        Args:
            names: The ids to draw. By default all of up to four, or else up to ten that change
                the most.
            ax: The Matplotlib axes to draw in; by default those of a new figure.
            runs: Draw the first so many runs singly, whatever their fate, in place of the mean.
                With 0, the mean and the band of all runs are drawn alone.
            log: Whether the axis of counts is logarithmic; by default, if something grows or
                decays steeply. It still shows counts of 0.
            ode: Add the deterministic course of the same model, dashed.
            survivors: `True` draws only the runs that did not die out, and `False` draws all.
                By default the rule above decides.

        Returns:
            The axes. `ax.figure.savefig("runs.png")` saves the picture.

        Raises:
            SbmlevoError: If an id was not recorded, `runs` or `survivors` is asked of a summary,
                `survivors=True` finds none, or `ode` is asked of a table that has no model.

        Warns:
            SbmlevoWarning: If the runs ended so early that fewer than 15 output times, and fewer
                than half, are left to draw. The message says how to get more.

        Examples:
            >>> import sbmlevo
            >>> model = "X => 2 X; X; X => ; 0.8*X; X = 1"
            >>> result = sbmlevo.simulate(model, 60, runs=200, seed=1, until="X >= 1000")
            >>> ax = result.plot()
            >>> "that survived" in ax.get_title("left")
            True
        """
        from sbmlevo.results.plots import plot_result

        return plot_result(self, names, ax, runs, log, ode, survivors)

    def plot_distribution(
        self, name: str, time: float | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw a histogram of an id, or of the stop time, over the runs.

        A heavy tail gets logarithmic bins. Zeros get a grey bar of their own where they would
        otherwise be hidden, which is broken off if it dwarfs the others. A dot marks a bar that is
        too low to see. A run that met `until` earlier counts with its state at the stop, and the
        label of the axis says so. Values that are not finite are left out, and counted in the
        title.

        Args:
            name: An id, or `"stop_time"`. The title counts the runs that never stopped.
            time: An output time, for an id; by default the last.
            ax: The Matplotlib axes to draw in; by default those of a new figure.

        Returns:
            The axes. `ax.figure.savefig("histogram.png")` saves the picture.

        Raises:
            SbmlevoError: If the id or the time was not recorded, an id is asked of a summary, or
                `"stop_time"` is asked without `until` or with a `time`.

        Examples:
            >>> import sbmlevo
            >>> model = sbmlevo.example("luria_delbruck")
            >>> cultures = sbmlevo.simulate(model, 30, runs=200, seed=1, until="Sensitive >= 1e8")
            >>> cultures.plot_distribution("Resistant").get_xlabel()
            'Resistant at the stop'
        """
        from sbmlevo.results.histograms import plot_distribution

        return plot_distribution(self, name, time, ax)

    def save(self, path: PathLike, *, run: int = 0) -> None:
        """Write the result to a file, in the format that its extension names.

        - `.nc` (NetCDF) keeps the numbers, any trees, the model and the options. `read_result`
        gives the whole result back.
        - `.omex` (a COMBINE archive) keeps the same, with SED-ML that other simulators can run.
        - `.csv` and `.tsv` keep the table of `to_pandas`, and so the numbers alone. There is no
        column `run` if the only run is number 0.
        - `.xml` (SBML) and `.ant` (Antimony) hold the model with the final state of one run as its
        initial state. Its time starts at 0 again.

        Args:
            path: The file. It is written whole or not at all, and never over the model's own file.
            run: For a model file, the run whose state is taken. It counts the rows of
                `result["X"]`, also after `where`.

        Raises:
            OptionError: If the extension is unknown, the folder does not exist or the file is an
                input; or if the format needs a model or a run that the result lacks.

        Warns:
            SbmlevoWarning: If a summary is saved as a table, which has no room for its stop times.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate(sbmlevo.example("luria_delbruck"), 10, runs=50, seed=1)
            >>> result.save("cultures.nc")
            >>> sbmlevo.read_result("cultures.nc").seed
            1
        """
        from sbmlevo.results.saving import save_result

        save_result(self, path, run)
