"""The exact probabilities of observed counts. This file chooses how they are found.

One count in a first-order model comes from its generating function, at any size. Everything else
comes from a finite state projection, if that is small enough.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.branching_process import BranchingProcess, reached
from sbmlevo.master.counts import EXACTLY, STATIONARY, Count, Probabilities, Sampling
from sbmlevo.master.founders import LIMIT, Culture, Size, size_in
from sbmlevo.master.generating_function import GeneratingFunction
from sbmlevo.master.inversion import probabilities_from
from sbmlevo.master.long_run import stationary_probabilities, stopping_probabilities
from sbmlevo.master.schedule import Period, periods_of, why_unscheduled
from sbmlevo.master.states import require_autonomous
from sbmlevo.master.transient import TransientSolver, why_not_stepwise
from sbmlevo.master.truncation import TooLargeError
from sbmlevo.master.weights import Observation
from sbmlevo.model.formula import TIME
from sbmlevo.model.model import Model, cached_by_model, network_of
from sbmlevo.model.text import to_text
from sbmlevo.routing.rate_analysis import rate_analysis_of

BY_FUNCTION, BY_PROJECTION = "generating function", "finite state projection"

_SMALL_CULTURE = (
    200  # up to this size a projection is tried, since the limit for large sizes is poor
)
_GIVEN_STOP = "The probabilities are those of the runs that meet `until`."


class Solver:
    """Finds probabilities in models that differ only in their numbers.

    No work is spent on the digits of a probability whose logarithm is below `negligible`.
    """

    def __init__(self, monitor: Monitor, negligible: float = -math.inf) -> None:
        self._negligible = negligible
        self._monitor, self._transient = monitor, TransientSolver(monitor)

    def why_projection(self, model: Model, sampling: Sampling, counts: int = 1) -> str:
        """Say why so many counts of one population need a projection; empty if they do not."""
        network, analysis = network_of(model), rate_analysis_of(model)
        if reason := cached_by_model(model, "why unscheduled", lambda: why_unscheduled(network)):
            raise ModelError(f"This model has no exact distribution: {reason}. Use `simulate`.")
        if analysis.kind != "first-order":
            return f"it is not first order, as {analysis.obstacles}"
        if counts > 1:
            return "several counts of one population are needed together"
        if sampling.until is None:
            return ""
        if (size := size_in(sampling.until, network)) is None:
            return f"{to_text(sampling.until, 60)} is not a size, such as 'S + R >= 1e9'"
        is_small = size.limit <= _SMALL_CULTURE * min(size.weights.values())
        is_autonomous = not (network.events or why_not_stepwise(network, sampling))
        return "the culture is small" if is_small and is_autonomous else ""

    def require_solvable(self, model: Model, sampling: Sampling) -> None:
        """Refuse a model for which neither method can be tried, even for one count."""
        if reason := self.why_projection(model, sampling):
            with self._explained(model, sampling, reason):
                pass

    def probabilities(
        self, model: Model, sampling: Sampling, observations: Sequence[Observation]
    ) -> Probabilities:
        """The probability of each observation. Each is made in a population of its own."""
        reason = self.why_projection(model, sampling, max(map(len, observations)))
        if not reason:
            return self._by_function(model, sampling, [count for (count,) in observations])
        with self._explained(model, sampling, reason):
            if sampling.time is not None and sampling.time < STATIONARY:
                return self._transient.probabilities(model, sampling, observations)
            require_autonomous(model, "Without a `time`, a finite state projection")
            solve = stopping_probabilities if sampling.time is None else stationary_probabilities
            return solve(model, sampling, observations, self._monitor)

    def series(
        self, model: Model, samplings: Sequence[Sampling], observations: Sequence[Observation]
    ) -> Probabilities:
        """The probability of each observation of one population, given those before it."""
        reason = self.why_projection(model, samplings[0], sum(map(len, observations)))
        if not reason:
            return self.probabilities(model, samplings[0], observations)
        with self._explained(model, samplings[0], reason):
            return self._transient.series(model, samplings, observations)

    @contextmanager
    def _explained(self, model: Model, sampling: Sampling, reason: str) -> Iterator[None]:
        """Refuse what a projection cannot do, and say why one is needed."""
        opening = f"There is no exact distribution for this model: {reason}, and "
        if obstacle := why_not_stepwise(network_of(model), sampling):
            raise ModelError(
                f"{opening}a finite state projection cannot be used because {obstacle}. "
                "Use `simulate`."
            )
        try:
            yield
        except TooLargeError as error:
            raise TooLargeError(f"{opening}{error}. Use `simulate`.") from None

    def _by_function(self, model: Model, sampling: Sampling, counts: list[Count]) -> Probabilities:
        found = Probabilities.exact(np.full(len(counts), -math.inf))
        for species in dict.fromkeys(count.species for count in counts):
            step, first = _lattice(model, sampling, species)
            rows = [
                row
                for row, count in enumerate(counts)
                if count.species == species
                if count.relation != EXACTLY or (count.number - first) % step == 0
            ]
            function = self.generating_function(model, sampling, species)
            part = probabilities_from(function, [counts[row] for row in rows], self._negligible)
            found.logs[rows], found.log_errors[rows] = part
        return found

    def generating_function(
        self, model: Model, sampling: Sampling, species: tuple[str, ...]
    ) -> GeneratingFunction:
        """The generating function of a sum of species, if `why_projection` has no objection."""
        if sampling.until is not None:
            return self._culture(model, sampling, species).generating_function()
        assert sampling.time is not None
        process, network = _process_of(model), network_of(model)
        start, counted = np.append(sampling.first_state(network), 1.0), process.mask(species)
        is_stationary = sampling.time == STATIONARY
        if is_stationary:
            require_autonomous(model, "A steady state")
            always = Period(0.0, 0.0, lambda times: {TIME: times}, is_constant=True)
            links = process.links()
            types = reached(links, start > 0) & reached(links.T, counted)
            time, leave_trace = process.relaxation(types, process.rates_at(always, np.zeros(1))[0])
            periods, start = [always._replace(end=time)], start * leave_trace
        else:
            periods = periods_of(network, process.rates, sampling, sampling.time, self._monitor)
        return GeneratingFunction(
            process,
            periods,
            start,
            counted,
            sampling.fraction,
            self._monitor,
            is_stationary=is_stationary,
        )

    def _culture(self, model: Model, sampling: Sampling, species: tuple[str, ...]) -> Culture:
        assert sampling.until is not None
        size = size_in(sampling.until, network_of(model))
        assert isinstance(size, Size)
        return Culture(_process_of(model), sampling, size, species, self._monitor)

    def remarks(
        self, model: Model, sampling: Sampling, observations: Sequence[Observation]
    ) -> tuple[list[str], list[str]]:
        """What the user should know about these probabilities: assumptions, and warnings."""
        if sampling.until is None:
            return [], []
        if self.why_projection(model, sampling, max(map(len, observations))):
            return [_GIVEN_STOP] if sampling.time is None else [], []
        largest: dict[tuple[str, ...], int] = {}
        for ((species, _, number),) in observations:
            largest[species] = max(largest.get(species, 0), number)
        cultures = {species: self._culture(model, sampling, species) for species in largest}
        return [LIMIT], [text for s, n in largest.items() for text in cultures[s].doubts(n)]


def _process_of(model: Model) -> BranchingProcess:
    return cached_by_model(model, "branching process", lambda: BranchingProcess(model))


def _lattice(model: Model, sampling: Sampling, species: tuple[str, ...]) -> tuple[int, int]:
    """The step by which a count always changes, and its first value. It takes no others."""
    network = network_of(model)
    if sampling.fraction < 1 or sampling.dilution or network.events:
        return 1, 0
    step = math.gcd(*(sum(c.change.get(name, 0) for name in species) for c in network.channels))
    first = dict(zip(network.counted, sampling.first_state(network), strict=True))
    return step or 1, int(sum(first[name] for name in species))
