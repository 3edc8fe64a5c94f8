"""`Fit` and `Fits`, which `fit` returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from sbmlevo import checks
from sbmlevo.display import html_heading, html_table
from sbmlevo.errors import OptionError, listing, unknown_id
from sbmlevo.fitting.comparison import Ratio, ratio_of
from sbmlevo.fitting.estimation import CONFIDENCE, Estimation, quantile
from sbmlevo.model.model import Model

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Fit:
    """Maximum-likelihood estimates from some counts. Get one from `fit`. It prints as a summary.

    Attributes:
        estimates: The estimate of each parameter, by its id.
        log_likelihood: The natural logarithm of the probability of the data at the estimates.
        model: The model with the estimates, which `simulate` and `convert` take.
        rows: The number of rows that have a count.
        goodness_of_fit: A p-value: about how often the fitted model gives data that fit it as badly
            as these. There is a warning at 0.002.
        converged: Whether the search has converged.
        notes: The assumptions, the columns that were not used, and the text of every warning.

    Examples:
        >>> import sbmlevo
        >>> model = sbmlevo.load("-> Hit; k; Hit = 0; k = 1")
        >>> fit = sbmlevo.fit(model, [3, 5, 2, 6, 4], estimate=["k"], time=2)
        >>> round(fit.estimates["k"], 3), round(fit.log_likelihood, 2)
        (2.0, -9.3)
    """

    def __init__(self, estimation: Estimation, goodness_of_fit: float, notes: list[str]) -> None:
        self._estimation = estimation
        self.estimates = dict(estimation.estimates)
        self.log_likelihood = estimation.peak.value
        self.model: Model = estimation.likelihood.model.with_values(self.estimates)
        self.rows = len(estimation.likelihood.rows)
        self.goodness_of_fit = goodness_of_fit
        self.converged = estimation.converged
        self.notes = notes

    def _index(self, parameter: str | None) -> int:
        names = list(self._estimation.estimates)
        if parameter is None and len(names) > 1:
            raise OptionError(f"Name the parameter: one of {listing(names)}.")
        if parameter is not None and parameter not in names:
            raise unknown_id(parameter, names, "The fit")
        return names.index(parameter) if parameter else 0

    def interval(
        self, parameter: str | None = None, confidence: float = CONFIDENCE
    ) -> tuple[float, float]:
        """Give the profile-likelihood interval of a parameter.

        Args:
            parameter: Its id. It can be left out if only one was estimated.
            confidence: The probability with which such an interval covers the true value.

        Returns:
            The lower and the upper end. One that the data do not bound is the parameter's own
            bound, which by default is 0 or infinite.

        Raises:
            OptionError: If the parameter was not estimated, or `confidence` is not between 0 and 1.

        Examples:
            >>> import sbmlevo
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fit = sbmlevo.fit(model, [3, 5, 2, 6, 4], estimate="k", time=2)
            >>> [round(end, 2) for end in fit.interval("k")]
            [1.25, 3.01]
        """
        z = quantile(checks.real("confidence", confidence, above=0, below=1))
        with self._estimation.working():
            return self._estimation.interval(self._index(parameter), z)

    def to_pandas(self, confidence: float = CONFIDENCE) -> pandas.DataFrame:
        """Make a table of the estimates.

        Args:
            confidence: That of the intervals.

        Returns:
            A DataFrame whose index is `parameter`, with the columns `estimate`, `lower`, `upper`.

        Examples:
            >>> import sbmlevo
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fit = sbmlevo.fit(model, [3, 5, 2, 6, 4], estimate="k", time=2)
            >>> fit.to_pandas().loc["k"].round(2).to_dict()
            {'estimate': 2.0, 'lower': 1.25, 'upper': 3.01}
        """
        import pandas

        rows = [(x, *self.interval(name, confidence)) for name, x in self.estimates.items()]
        index = pandas.Index(list(self.estimates), name="parameter")
        return pandas.DataFrame(rows, index, ["estimate", "lower", "upper"])

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the data over the fitted distribution, and the profile of each parameter.

        Independent rows are drawn as the share that has at least each count. A series is drawn
        over simulated runs of the fitted model.

        Args:
            figure: An empty Matplotlib figure to draw in; by default a new one.

        Returns:
            The figure.

        Examples:
            >>> import sbmlevo
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fit = sbmlevo.fit(model, [3, 5, 2, 6, 4], estimate="k", time=2)
            >>> fit.plot().savefig("fit.png")
        """
        from sbmlevo.fitting.plots import draw

        return draw({"": self._estimation}, figure)

    def _heading(self) -> str:
        return (
            f"Fit to {self.rows:,} rows: log-likelihood {self.log_likelihood:z.2f}, "
            f"goodness of fit p = {self.goodness_of_fit:.2g}"
        )

    def _cells(self) -> list[list[str]]:
        """For each parameter: its id, its estimate and its 95% interval, as text."""
        ends = {name: self.interval(name) for name in self.estimates}
        return [
            [name, f"{x:.4g}", f"{ends[name][0]:.4g} to {ends[name][1]:.4g}"]
            for name, x in self.estimates.items()
        ]

    def __repr__(self) -> str:
        lines = [f"  {name} = {x}, 95% interval {ends}" for name, x, ends in self._cells()]
        return "\n".join([self._heading(), *lines, *self.notes])

    def _repr_html_(self) -> str:
        table = html_table(["parameter", "estimate", "95% interval"], self._cells(), 0)
        notes = html_table(["notes"], ([note] for note in self.notes), 0) if self.notes else ""
        return html_heading(self._heading()) + table + notes


class Fits(Mapping[Any, Fit]):
    """A `Fit` for each group of rows, by the group's name. Get one from `fit` with `by`.

    Examples:
        >>> import sbmlevo
        >>> table = {"site": ["a", "a", "b", "b"], "Hit": [9, 11, 28, 32]}
        >>> model = "-> Hit; k; Hit = 0; k = 1"
        >>> fits = sbmlevo.fit(model, table, estimate="k", time=1, by="site")
        >>> list(fits), round(fits["b"].estimates["k"], 2)
        (['a', 'b'], 30.0)
    """

    def __init__(self, fits: dict[Hashable, Fit], labels: list[str]) -> None:
        self._fits, self._labels = fits, labels

    def __getitem__(self, group: Hashable) -> Fit:
        if group in self._fits:
            return self._fits[group]
        # A number in a file is read as text, so 10 and "10" must find one another.
        for key, fit in self._fits.items():
            if _as_text(key) == _as_text(group):
                return fit
        raise unknown_id(group, map(_as_text, self._fits), "The table's groups: it")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def compare(
        self,
        first: Hashable,
        second: Hashable,
        parameter: str | None = None,
        *,
        confidence: float = CONFIDENCE,
    ) -> Ratio:
        """Estimate the ratio of a parameter in two groups, and test whether it differs from 1.

        Any other parameters keep their own values in each group.

        Args:
            first, second: The names of the groups. The ratio is the second over the first.
            parameter: Its id. It can be left out if only one was estimated.
            confidence: The probability with which such an interval covers the true ratio.

        Returns:
            A float with two more attributes: `interval`, from the profile likelihood, and
            `p_value`, from the likelihood-ratio test.

        Raises:
            OptionError: If there is no such group or parameter, or the parameter may be negative.
            ModelError: If the search does not converge.

        Examples:
            >>> import sbmlevo
            >>> table = {"site": ["a", "a", "b", "b"], "Hit": [9, 11, 28, 32]}
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fits = sbmlevo.fit(model, table, estimate="k", time=1, by="site")
            >>> ratio = fits.compare("a", "b")
            >>> round(ratio, 2), [round(end, 2) for end in ratio.interval], ratio.p_value < 1e-4
            (3.0, [1.84, 5.1], True)
        """
        below, above = self[first], self[second]
        index, level = (
            below._index(parameter),
            checks.real("confidence", confidence, above=0, below=1),
        )
        if below is above:
            raise OptionError("compare needs two different groups.")
        if not (compared := below._estimation.parameters[index]).is_positive:
            raise OptionError(f"'{compared.name}' may be negative, so it has no ratio.")
        return ratio_of(below._estimation, above._estimation, index, level)

    def to_pandas(self, confidence: float = CONFIDENCE) -> pandas.DataFrame:
        """Make a table of the estimates in all groups.

        Args:
            confidence: That of the intervals.

        Returns:
            A DataFrame as from `Fit.to_pandas`, whose index has the group before the parameter.

        Examples:
            >>> import sbmlevo
            >>> table = {"site": ["a", "a", "b", "b"], "Hit": [9, 11, 28, 32]}
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fits = sbmlevo.fit(model, table, estimate="k", time=1, by="site")
            >>> fits.to_pandas()["estimate"].round(2).to_dict()
            {('a', 'k'): 10.0, ('b', 'k'): 30.0}
        """
        import pandas

        tables = {group: fit.to_pandas(confidence) for group, fit in self.items()}
        return pandas.concat(tables, names=self._labels)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw all groups together, as `Fit.plot` draws one.

        Args:
            figure: An empty Matplotlib figure to draw in; by default a new one.

        Returns:
            The figure.

        Examples:
            >>> import sbmlevo
            >>> table = {"site": ["a", "a", "b", "b"], "Hit": [9, 11, 28, 32]}
            >>> model = "-> Hit; k; Hit = 0; k = 1"
            >>> fits = sbmlevo.fit(model, table, estimate="k", time=1, by="site")
            >>> fits.plot().savefig("fits.png")
        """
        from sbmlevo.fitting.plots import draw

        return draw({_as_text(key): fit._estimation for key, fit in self.items()}, figure)

    def __repr__(self) -> str:
        first, *_ = self.values()
        shared = [note for note in first.notes if all(note in fit.notes for fit in self.values())]
        lines = [
            line if number else f"{_as_text(group)}: {line}"
            for group, fit in self.items()
            for number, line in enumerate(repr(fit).split("\n"))
            if line not in shared
        ]
        return "\n".join([*lines, *shared])


def _as_text(group: Hashable) -> str:
    """The name of a group as it is written. That of several columns has slashes between them."""
    if isinstance(group, tuple):
        return "/".join(map(_as_text, group))
    return f"{group:.15g}" if isinstance(group, float) else str(group)
