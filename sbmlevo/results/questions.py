"""The questions that can be asked of any runs: means, probabilities, quantiles and distributions.

`Result` and the `History` of an evolution experiment both inherit them from `Runs`. Each says what
it has recorded, how its conditions are read, and how some of its runs are taken out.
"""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sbmlevo import checks
from sbmlevo.errors import OptionError, SbmlevoError, SbmlevoWarning
from sbmlevo.model.evaluation import evaluate_arrays
from sbmlevo.model.formula import TIME, Formula, nodes, symbols
from sbmlevo.results.conditions import STATE_TIME, STOP_TIME, STOPPED, needs_runs, no_until
from sbmlevo.results.estimate import Estimate, clopper_pearson_interval
from sbmlevo.results.moments import Moments
from sbmlevo.results.trees import Trees

if TYPE_CHECKING:
    import pandas
    import tskit

Array = NDArray[np.float64]

_MAX_FILLED = 100_000  # the count from which `distribution` lists only the counts that occur
_ONE_STOP_TIME = "A run has one stop time, so the argument time has no effect."


class Runs(ABC):
    """Independent runs that were recorded at the same times, and that may have stopped early."""

    time: Array
    stop_time: Array | None
    _trees: Trees | None  # with `sample`

    @property
    @abstractmethod
    def runs(self) -> int:
        """The number of runs; 0 if it is not known."""

    @property
    @abstractmethod
    def seed(self) -> int | None:
        """The seed that repeats these runs."""

    @abstractmethod
    def _recorded(self, name: str, what: str) -> Array:
        """Return a quantity by run and time. `what` names the caller, for an error."""

    @abstractmethod
    def _read_condition(self, text: str) -> Formula:
        """Parse a condition. Its ids are those of `conditions.py`, or names for `_recorded`."""

    @abstractmethod
    def _subset(self, kept: NDArray[np.bool_], chosen_by: str) -> Self:
        """Return the runs in a mask, with a note of the condition that chose them."""

    @abstractmethod
    def _tree_facts(self, row: int) -> tuple[str, dict[str, Any]]:
        """Return the unit of time, and the `method`, `exact` and the `run`'s own number."""

    @property
    def stopped(self) -> NDArray[np.bool_]:
        """For each run, whether it had met `until` by the last time. All False without `until`."""
        if not self.runs:
            raise needs_runs("stopped")
        return self._stop_times() <= self.time[-1]

    def tree(self, run: int = 0) -> tskit.TreeSequence:
        """Give the family tree of the `sample` that was drawn at the end of a run.

        A node's time is its age at that moment, and its metadata has its `type`: the species, or
        the genotype. Each change of type on a branch, or above a root, is a mutation with a site of
        its own, whose ancestral and derived states are the two types. Lines that reach different
        founders or immigrants have separate roots. A run that died out has a tree without nodes.

        Args:
            run: The run, as a row, also after `where`.

        Returns:
            A `tskit.TreeSequence` of length 1 with one tree. Its metadata has the `run`, the
            `seed`, the `time` of the sample, the `method`, and whether that was `exact`.

        Raises:
            OptionError: If no `sample` was asked for, or there is no such run.
            SbmlevoError: If tskit is missing. The extra `trees` has it.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => 2 X; X; X = 1", 50, until="X >= 1e12", sample=5)
            >>> tree = result.tree()
            >>> tree.num_samples, tree.num_nodes, tree.node(0).metadata
            (5, 9, {'type': 'X'})
        """
        if self._trees is None:
            raise OptionError(
                "These runs have no trees. Simulate them with a `sample`, and save them as .nc."
            )
        row = checks.whole("run", run, most=len(self._trees.trees) - 1)
        time_unit, facts = self._tree_facts(row)
        time = float(
            self.time[-1] if self.stop_time is None else np.fmin(self.stop_time[row], self.time[-1])
        )
        return self._trees.tree_sequence(row, time_unit, facts | {"seed": self.seed, "time": time})

    def mean(self, name: str) -> Array:
        """Compute the mean over the runs at each time.

        Args:
            name: A recorded id. In a `History`, it is a series such as `"mean_fitness"`, or a count
                such as `"count(0011)"`. A series of means gives NaN once any run has died out;
                `where("population > 0")` leaves those out.

        Returns:
            An array over the output times. A run that has stopped counts with its last state.

        Raises:
            UnknownIdError: If a `Result` did not record the id.
            OptionError: If a `History` has no such series or count.

        Examples:
            Of 100 molecules that decay at rate 1, 100/e are left on average at time 1.

            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; X; X = 100", 1, points=2, runs=10_000, seed=1)
            >>> result.mean("X").round()
            array([100.,  37.])

            In an evolution experiment, one cell that divides at rate 1 leaves e cells on average.

            >>> from sbmlevo.evolution import LinearFitness, evolve
            >>> landscape = LinearFitness(0.01, eta=0, death=0)
            >>> history = evolve(landscape, 1, population=1, points=2, runs=10_000, seed=1)
            >>> history.mean("population").round()
            array([1., 3.])
        """
        return self._moments(name).mean

    def std(self, name: str) -> Array:
        """Compute the standard deviation over the runs at each time.

        Args:
            name: A name as for `mean`.

        Returns:
            An array over the output times. The variance divides by runs − 1, and is 0 for one run.

        Raises:
            UnknownIdError: If a `Result` did not record the id.
            OptionError: If a `History` has no such series or count.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; X; X = 100", 1, points=2, runs=10_000, seed=1)
            >>> result.std("X").round()
            array([0., 5.])

            In an evolution experiment, the descendants of one cell vary in number.

            >>> from sbmlevo.evolution import LinearFitness, evolve
            >>> landscape = LinearFitness(0.01, eta=0, death=0)
            >>> history = evolve(landscape, 1, population=1, points=2, runs=10_000, seed=1)
            >>> history.std("population").round()
            array([0., 2.])
        """
        return self._moments(name).std

    def probability(
        self, condition: str, time: float | None = None, *, confidence: float = 0.95
    ) -> Estimate:
        """Estimate the probability of a condition, as the share of the runs that meet it.

        The condition is tested at one time, so `max(X) > 0` is refused. To ask whether something
        ever happens, make it the stop condition: with `until="X > 0"`,
        `probability("stopped", time=1)` is the chance that it happens by time 1.

        - In a `Result`, it reads the recorded ids, the model's constants, and rules of
          those. A result from a plain table knows only the recorded ids, and a summary
          answers only about stopping.
        - In a `History`, it reads `population`, `mean_fitness`, `mean_index`,
          `diversity` and `richness`; `transfers` and `generations` with a `Regrowth`;
          and `count(genotype)` unless only a summary was kept. After extinction, a
          comparison with a mean is false.
        - In both, it reads `time` and, with `until`, `stopped` and `stop_time`. `stopped`
          says whether a run had met `until` by the time asked. `stop_time` is that of the
          whole run, and is infinite if the run never stopped.

        Args:
            condition: A formula that is written as for `until`, such as `"X > 0 and Y == 0"`.
            time: One of the output times; by default the last. A run that has stopped earlier
                counts with its last state.
            confidence: The confidence level of the interval, between 0 and 1.

        Returns:
            A float with the attributes `interval`, `confidence`, `runs` and `seed`. The interval
            is Clopper and Pearson's, which covers the true value at least as often as it says.

        Raises:
            OptionError: If the condition cannot be read or names something that was not recorded,
                if `time` is not an output time, or if the result is one deterministic course.

        Warns:
            SbmlevoWarning: If the answer depends on when the runs that never stopped would have.

        Examples:
            One molecule that decays at rate 1 is still there at time 1 with probability 1/e.

            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; k*X; X = 1; k = 1", 1, runs=20_000, seed=1)
            >>> p = result.probability("X > 0")
            >>> round(p, 1), p.runs
            (0.4, 20000)
            >>> low, high = p.interval
            >>> low < p < high
            True
        """
        confidence = checks.real("confidence", confidence, above=0, below=1)
        if self._is_deterministic():
            raise OptionError("A deterministic course has no probabilities. Use another method.")
        hits = int(self._meets(condition, time).sum())
        estimate = Estimate(hits / self.runs)
        estimate.interval = clopper_pearson_interval(hits, self.runs, confidence)
        estimate.confidence, estimate.runs = confidence, self.runs
        estimate.seed, estimate.converged = self.seed, True
        return estimate

    def where(self, condition: str, time: float | None = None) -> Self:
        """Keep only the runs that meet a condition, as for a conditional probability.

        The runs keep their own numbers in tables and files, and `stats` still covers all that were
        simulated. An argument called `run` counts the rows of the arrays, so `run=0` is the first
        run that was kept.

        Args:
            condition: A condition, as for `probability`.
            time: The output time at which it is tested; by default the last.

        Returns:
            An object of the same class, with those runs at all of their times.

        Raises:
            SbmlevoError: If no run meets the condition.
            OptionError: As for `probability`, or if a `Result` has only a summary.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; k*X; X = 1; k = 1", 1, runs=100, seed=1)
            >>> survivors = result.where("X > 0")
            >>> survivors.runs < result.runs
            True
            >>> survivors.probability("X > 0", time=0.5)
            1.0
        """
        if not self._has_single_runs():
            raise needs_runs("where")
        if not (kept := self._meets(condition, time)).any():
            raise SbmlevoError(f"None of the {self.runs:,} runs meets {condition!r:.200}.")
        return self._subset(kept, condition if time is None else f"{condition} at time {time:g}")

    def quantile(self, name: str, level: float | Iterable[float], time: float | None = None) -> Any:
        """Compute a quantile over the runs, interpolated as NumPy does.

        Args:
            name: A recorded id, or `"stop_time"`. In a `History`, it is a series such as
                `"population"`, a count such as `"count(0011)"`, or `"stop_time"`. A mean has the
                quantile NaN once any run has died out; `where("population > 0")` leaves those out.
            level: A number from 0 to 1, such as 0.5 for the median, or a list of them.
            time: One of the output times; by default all of them.

        Returns:
            An array over the output times, or one number for a `time` or for `"stop_time"`. A list
            of levels adds a first axis. Runs that never stopped count as the latest, and a quantile
            that falls among them is infinite; `where("stopped")` leaves them out.

        Raises:
            OptionError: If the name was not recorded for each run, a level is out of range, or
                `time` is not an output time.

        Warns:
            SbmlevoWarning: If a quantile falls among the runs that never stopped.

        Examples:
            The median lifetime of a molecule that decays at rate 1 is ln 2.

            >>> import sbmlevo
            >>> model = "X => ; k*X; X = 1; k = 1"
            >>> result = sbmlevo.simulate(model, 50, runs=20_000, seed=1, until="X == 0")
            >>> print(round(result.quantile("stop_time", 0.5), 1))
            0.7
            >>> result.quantile("X", [0.05, 0.95]).shape
            (2, 101)
            >>> print(result.quantile("X", 0.5, time=0.5))
            1.0
        """
        levels: Any
        if isinstance(level, Iterable) and not isinstance(level, str):
            levels = [checks.real("level", x, least=0, most=1) for x in level]
        else:
            levels = checks.real("level", level, least=0, most=1)
        rows = slice(None) if time is None else self._row(time)
        values = self._values_by_run(name, rows, "quantile")
        if not self._is_stop_time(name):
            with np.errstate(invalid="ignore"):
                return np.quantile(values, levels, axis=0)
        if time is not None:
            warnings.warn(_ONE_STOP_TIME, SbmlevoWarning, stacklevel=2)
        is_late = np.isinf(np.quantile(values, levels, method="higher"))
        if is_late.any():
            self._warn_of_unstopped("A quantile that falls among them is given as infinite.")
        return np.where(is_late, np.inf, np.quantile(np.nan_to_num(values), levels))[()]

    def distribution(self, names: str | Sequence[str], time: float | None = None) -> pandas.Series:
        """Tabulate the share of the runs that have each value of a quantity.

        Args:
            names: A name as for `quantile`, or a list of them for their joint distribution.
            time: One of the output times; by default the last.

        Returns:
            A pandas Series of shares that add up to 1, indexed by the value or by the combination
            of values. For one count, those that no run has are listed too, if the largest is
            below 100,000. Runs that never stopped have an infinite `"stop_time"`.

        Raises:
            OptionError: If a name was not recorded for each run, or `time` is not an output time.

        Examples:
            >>> import sbmlevo
            >>> result = sbmlevo.simulate("X => ; k*X; X = 1; k = 1", 1, runs=20_000, seed=1)
            >>> result.distribution("X").round(1).to_dict()
            {0: 0.6, 1: 0.4}
        """
        import pandas

        names = [names] if isinstance(names, str) else list(names)
        row, keys = self._row(time), []
        if time is not None and len(names) == 1 and self._is_stop_time(names[0]):
            warnings.warn(_ONE_STOP_TIME, SbmlevoWarning, stacklevel=2)
        for name in names:
            values = self._values_by_run(name, row, "distribution")
            is_whole = (abs(values) <= 2**53).all() and not any(values % 1)
            is_count = is_whole and not self._is_stop_time(name)
            keys.append(pandas.Series(values.astype(np.int64) if is_count else values, name=name))
        if not keys:
            raise OptionError("distribution needs an id.")
        ones = pandas.Series(np.ones(self.runs), name="probability")
        shares = ones.groupby(keys, dropna=False).sum() / self.runs
        if len(keys) == 1 and is_count and 0 <= values.min() <= values.max() < _MAX_FILLED:
            counts = pandas.RangeIndex(int(values.max()) + 1, name=name)
            return shares.reindex(counts, fill_value=0.0)
        return shares

    def _moments(self, name: str) -> Moments:
        """Return a quantity's moments over the runs."""
        return Moments.of(self._recorded(name, "A mean or standard deviation"))

    def _has_single_runs(self) -> bool:
        """Return whether each run was kept, and not only means and standard deviations."""
        return True

    def _has_every_firing(self) -> bool:
        """Return whether the state is known between the output times, as with times="events"."""
        return False

    def _is_deterministic(self) -> bool:
        return False

    def _is_stop_time(self, name: str) -> bool:
        """Return whether a name means the stop time, and not something recorded of that name."""
        return name == "stop_time"

    def _values_by_run(self, name: str, rows: int | slice, what: str) -> Array:
        """Return a quantity at some output times, or the stop times, with runs first.

        `what` names the caller in the error that a summary raises.
        """
        if not self._is_stop_time(name):
            return self._recorded(name, what)[:, rows]
        if self.stop_time is None:
            raise no_until(name) if self.runs else needs_runs(what)
        return self._stop_times()

    def _stop_times(self) -> Array:
        """Return the time at which each run met `until`; infinite if it never did."""
        if self.stop_time is None:
            return np.full(self.runs, np.inf)
        return np.where(np.isnan(self.stop_time), np.inf, self.stop_time)

    def _time_asked(self, time: float | None) -> float:
        """Return the output time that `time` means; with times="events", `time` itself."""
        if time is not None and self._has_every_firing():
            return float(time)
        return float(self.time[self._row(time)])

    def _row(self, time: float | None) -> int:
        """Return the index of the output that has the state at a time, by default the last."""
        if time is None:
            return len(self.time) - 1
        time, times = checks.real("time", time), self.time
        if self._has_every_firing() and times[0] <= time <= times[-1]:
            return int(np.searchsorted(times, time, "right")) - 1
        gaps = np.abs(times - time)
        row = len(times) - 1 - int(gaps[::-1].argmin())
        if gaps[row] > 1e-9 * abs(time):
            raise OptionError(
                f"Nothing was recorded at time {time:.12g}. The nearest output time is "
                f"{times[row]:.12g}; `times` sets others."
            )
        return row

    def _meets(self, text: str, time: float | None) -> NDArray[np.bool_]:
        """Return for each run whether it meets a condition at a time, by default the last."""
        if not self.runs:
            raise needs_runs("A condition")
        condition = self._read_condition(text)
        row, now, reads = self._row(time), self._time_asked(time), symbols(condition)
        stops = self._stop_times()
        ever_stopped = np.isfinite(stops)
        values: dict[str, Any] = {TIME: now, STATE_TIME: np.minimum(now, stops)}
        values[STOPPED] = (stops <= now).astype(float)
        for name in reads.keys() - values.keys() - {STOP_TIME}:
            values[name] = self._recorded(name, "A condition")[:, row]

        def outcome(late: float) -> NDArray[np.bool_]:
            """Test the condition, with `late` as the stop time of the runs that never stopped."""
            given = values | {STOP_TIME: np.where(ever_stopped, stops, late)}
            return np.broadcast_to(evaluate_arrays(condition, given) != 0, self.runs)

        meets = outcome(math.inf)
        if STOP_TIME in reads and not ever_stopped.all():
            # Warn if a finite stop time would change the answer. Try just after the end, and at
            # and just after each later number in the condition.
            end = float(self.time[-1])
            later = {x for x in nodes(condition) if isinstance(x, float) and end < x < math.inf}
            trials = [*later, *(math.nextafter(x, math.inf) for x in (end, *later))]
            if any((outcome(late) != meets).any() for late in trials):
                self._warn_of_unstopped(
                    f"Whether they meet {text!r:.200} depends on when they would have, and they "
                    "are taken never to stop. A later t_end would settle it."
                )
        return meets

    def _warn_of_unstopped(self, consequence: str) -> None:
        count = f"{(~self.stopped).sum():,} of {self.runs:,} runs"
        message = f"{count} had not stopped by time {self.time[-1]:g}. {consequence}"
        warnings.warn(message, SbmlevoWarning, stacklevel=3)
