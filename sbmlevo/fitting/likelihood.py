"""The likelihood of some rows of a table, as a function of the model's parameters."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbmlevo.errors import ModelError, OptionError, listing
from sbmlevo.fitting.data import Row, Setting, Values
from sbmlevo.fitting.options import Condition, require_end
from sbmlevo.master.counts import EXACTLY, STATIONARY, Probabilities, Sampling
from sbmlevo.master.distributions import Solver
from sbmlevo.master.weights import Observation
from sbmlevo.model.dilution import Passage
from sbmlevo.model.model import Model, network_of


class Batch(NamedTuple):
    """Independent rows with the same setting. Row `rows[i]` has the observation `which[i]`."""

    setting: Setting
    observations: list[Observation]  # each once
    rows: list[int]
    which: list[int]


class Segment(NamedTuple):
    """Consecutive rows of a series, which follow a state that is known in full."""

    rows: list[int]
    start_time: float
    start: dict[str, float]  # the counts that are not the model's own initial ones


class Likelihood:
    """The probabilities of some rows. They are independent, or with `is_series` they form series.

    Attributes:
        batches: The independent rows.
        series: For each series, its segments. They are independent, given their starts.
    """

    def __init__(
        self,
        model: Model,
        rows: list[Row],
        until: Condition | None,
        dilution: Passage | None,
        is_series: bool,
    ) -> None:
        self.model, self.rows, self.until, self.dilution = model, rows, until, dilution
        self.batches: list[Batch] = []
        self.series: list[list[Segment]] = []
        sets: dict[Hashable, list[int]] = defaultdict(list)
        is_timed = any(row.setting.time is not None for row in rows)
        for index, row in enumerate(rows):
            if is_timed and row.setting.time is None and not until:
                raise ModelError(f"In {row.place}, the time is missing.")
            require_end(row.setting.time, until, dilution)
            sets[row.series if is_series else (row.setting, len(row.observation) > 1)].append(index)
        for indices in sets.values():
            if is_series:
                self.series.append(self._segments(indices))
            else:
                numbers: dict[Observation, int] = {}
                which = [numbers.setdefault(rows[i].observation, len(numbers)) for i in indices]
                self.batches.append(Batch(rows[indices[0]].setting, [*numbers], indices, which))

    def _segments(self, indices: list[int]) -> list[Segment]:
        """Put the rows of a series in order, and cut it after each that tells the whole state."""
        rows, counted = self.rows, network_of(self.model).counted
        if self.until or rows[indices[0]].setting.time == STATIONARY:
            raise OptionError(
                "A series needs a column 'time', and takes no `until` or steady state."
            )
        indices = sorted(indices, key=lambda i: rows[i].setting.time or 0.0)
        for before, after in pairwise(rows[i] for i in indices):
            if changed := dict(set(before.setting.values) ^ set(after.setting.values)):
                raise ModelError(
                    f"In {after.place}, {listing(changed)} differs from earlier in its series. "
                    "Write a change over time as an event in the model."
                )
        segments = [Segment([], 0.0, {})]
        first = rows[indices[0]]
        if first.setting.time == 0 and (known := _known_counts(first)):  # it gives the start
            segments = [Segment([], 0.0, known)]
            indices = indices[len(known) == len(first.observation) :]
        for index in indices:
            segments[-1].rows.append(index)
            if (known := _known_counts(rows[index])).keys() == counted.keys():
                segments.append(Segment([], rows[index].setting.time or 0.0, known))
        if not segments[0].rows:
            raise ModelError(f"The series of {first.place} has no row after its start.")
        return [segment for segment in segments if segment.rows]

    def models(self, estimates: Mapping[str, float]) -> dict[Values, Model]:
        """The model with some estimates, for each set of values that the rows give it."""
        all_values = dict.fromkeys(row.setting.values for row in self.rows)
        models = {
            values: self.model.with_values({**estimates, **dict(values)}) for values in all_values
        }
        # A negative rate makes its reaction run backward, as a channel of its own.
        usual = set(self.model.reactions)
        if new := [name for m in models.values() for name in m.reactions if name not in usual]:
            raise ModelError(f"With these values a rate is negative, which gives {listing(new)}.")
        return models

    def sampling(self, model: Model, setting: Setting) -> Sampling:
        """When and how the rows with a setting are counted."""
        until = self.until.formula(model, dict(setting.free_values)) if self.until else None
        return Sampling(setting.time, until, setting.fraction, self.dilution)

    def samplings(self, model: Model, segment: Segment) -> list[Sampling]:
        """The sampling for each row of a segment. The first has its start."""
        first, *others = (self.sampling(model, self.rows[i].setting) for i in segment.rows)
        if segment.start:
            network = network_of(model)
            start = tuple(segment.start.get(name, network.start[name]) for name in network.counted)
            first = first._replace(start_time=segment.start_time, start=start)
        return [first, *others]

    def require_solvable(self, estimates: Mapping[str, float], solver: Solver) -> None:
        """Refuse a model that has no exact distribution whatever its parameters are."""
        setting = self.rows[0].setting
        model = self.models(estimates)[setting.values]
        solver.require_solvable(model, self.sampling(model, setting))

    def probabilities(self, estimates: Mapping[str, float], solver: Solver) -> Probabilities:
        """The probability of each row; in a series, given the rows before it."""
        models, found = self.models(estimates), Probabilities.exact(np.zeros(len(self.rows)))
        for setting, observations, rows, which in self.batches:
            model = models[setting.values]
            part = solver.probabilities(model, self.sampling(model, setting), observations)
            found.logs[rows], found.log_errors[rows] = part.logs[which], part.log_errors[which]
        for segment in (segment for segments in self.series for segment in segments):
            model = models[self.rows[segment.rows[0]].setting.values]
            observations = [self.rows[i].observation for i in segment.rows]
            part = solver.series(model, self.samplings(model, segment), observations)
            found.logs[segment.rows], found.log_errors[segment.rows] = part
        return found

    def remarks(
        self, estimates: Mapping[str, float], solver: Solver
    ) -> tuple[list[str], list[str]]:
        """The assumptions and the warnings of `Solver.remarks`, for the first batch with any."""
        models, notes = self.models(estimates), list[str]()
        for setting, observations, _, _ in self.batches:
            model = models[setting.values]
            notes, doubts = solver.remarks(model, self.sampling(model, setting), observations)
            if doubts:
                return notes, doubts
        return notes, []


def _known_counts(row: Row) -> dict[str, float]:
    """The species whose counts a row gives exactly."""
    return {
        species[0]: float(number)
        for species, relation, number in row.observation
        if len(species) == 1 and relation == EXACTLY and row.setting.fraction == 1
    }
