"""Passing over the repeats of a recurring stop, in a forecast."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from sbmlevo.model.dilution import Passage
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME
from sbmlevo.routing.scanning import Array
from sbmlevo.routing.stops import DILUTION, Stops


class Mark(NamedTuple):
    """A moment of the forecast."""

    values: dict[str, float]
    counts: Array
    totals: Array
    chance: float


class Cycles(Stops):
    """A run of the mean field that need not go through each of its stops."""

    def _mark(self) -> Mark:
        return Mark(dict(self.values), self.counts, self.totals, self.survival.chance)

    def _skip_cycles(self, fired: tuple[int, ...], marks: list[Mark]) -> None:
        """Pass over repeats of the last two rounds of a recurring stop, while they stay alike.

        Counts go on geometrically. Tallies that no rate reads, and variables that keep time, go
        on evenly. `marks` are the earlier moments at which the same things fired.
        """
        marks.append(self._mark())
        if len(marks) < 4 or self.ended:
            return
        first, old, middle, new = marks[-4:]
        period = self.time - old.values[TIME]
        if not period > 0:
            return
        strides = {
            name: stride
            for name, value in new.values.items()
            if (stride := value - old.values[name])
            if name == TIME or math.isclose(stride, middle.values[name] - first.values[name])
        }
        # The logarithms of the counts and of the chance of survival gain less in each repeat if
        # they have been slowing down, as they do on the way to a steady cycle.
        units = self.field.units
        logs = [np.log(np.append(abs(m.counts) + 1e-9 * units, m.chance)) for m in marks[-4:]]
        growth, earlier = logs[3] - logs[1], logs[2] - logs[0]
        slowing = np.clip(np.nan_to_num(growth / earlier), 0, 1 - 1e-12) ** 2
        matters = np.append(self.field.is_read & (abs(new.counts) > 1e-3 * units), True)
        if (abs(growth - earlier) > 0.02 + 0.1 * abs(growth))[matters].any():
            return  # the rounds are not alike
        matters &= abs(growth) * slowing > 0.05 * (1 - slowing)
        fastest = np.maximum(abs(growth) / 4, 1 - slowing)[matters].max(initial=1e-12)

        def ratios(repeats: float) -> Array:
            return np.exp(growth * slowing * (1 - slowing**repeats) / (1 - slowing))

        def after(repeats: int) -> tuple[dict[str, float], Array]:
            moved = {name: new.values[name] + repeats * x for name, x in strides.items()}
            tallies = np.maximum(new.counts + repeats * (new.counts - old.counts), self.field.least)
            counts = np.where(self.field.is_read, new.counts * ratios(repeats)[:-1], tallies)
            return new.values | moved, counts

        def changes(repeats: int) -> bool:
            values, counts = after(repeats)
            return self._holding(values, counts) != holding or passed(values) != alarms

        def passed(values: dict[str, float]) -> list[bool]:
            return [evaluate(alarm, values) <= values[TIME] for alarm in self.alarms]

        holding, alarms = self._holding(self.values, self.counts), passed(self.values)
        waits = [due for due, k, _ in self.pending if k not in fired and due > self.time + period]
        if isinstance(self.dilution, Passage) and DILUTION in fired:
            waits += tuple(self.dilution.times or ())[-1:]
        most = int(min((min([self.t_end, *waits]) - self.time) / period, 1 / fastest))
        if not (repeats := bisect.bisect_left(range(1, most + 1), True, key=changes)):
            return
        for part in (0.125, 0.375, 0.625, 0.875):
            *by_species, alive = ratios(0.5 + part * repeats)
            pace = np.concatenate([self.field.gains(np.array(by_species)), by_species, np.ones(4)])
            self.totals = self.totals + (new.totals - old.totals) * pace * alive * repeats / 4
        self.values, self.counts = after(repeats)
        self.survival.fade(float(ratios(repeats)[-1]))
        self.pending = [
            (due if due in waits else due + repeats * period, k, then)
            for due, k, then in self.pending
        ]
        marks[:] = [self._mark()]
