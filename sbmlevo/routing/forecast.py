"""A crude forecast of a run, from the model alone, for choosing a method.

It follows the mean field through events, dilution and a stop condition, in a bounded number of
steps. Continuous variables go along with the counts, and each draw has a typical value. Its figures
are meant to be right within a factor of a few.
"""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.methods.screening import with_typical_draws
from sbmlevo.methods.setup import Forecast
from sbmlevo.model.dilution import (
    Dilution,
    Passage,
    Regrowth,
    SerialDilution,
    at_capacity,
    diluted_by,
)
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import COMPARISONS, TIME, Formula, add, nodes, symbols
from sbmlevo.model.network import MAX_COUNT, Network
from sbmlevo.model.timing import threshold, time_tests
from sbmlevo.routing.mean_field import MeanField, Step
from sbmlevo.routing.scanning import Array, scan
from sbmlevo.routing.survival import Survival

_STEPS = 48  # from one stop to the next; after them, the run is taken to keep its pace
_ALL_STEPS = 240
_UNCOUPLED_STEPS = 32
_CASCADE = 100
_EXTINCT = 1e-4  # the mean size at which a population is given up
_STRAY = 0.6  # half of all random walks have been this many standard deviations out
_UNTIL, _DILUTION = -1, -2  # beside the numbers of the events


def forecast(
    network: Network,
    t_end: float | None,
    until: Formula | None = None,
    dilution: Dilution | None = None,
    tolerance: float = 0.0,
) -> Forecast:
    """The forecast of a run. Without `t_end`, it looks some ten lifetimes ahead."""
    with np.errstate(all="ignore"):
        return _Run(network, t_end, until, dilution, tolerance).finish()


class _Mark(NamedTuple):
    """A moment of the forecast."""

    values: dict[str, float]
    counts: Array
    totals: Array
    chance: float


class _Run:
    def __init__(
        self,
        network: Network,
        t_end: float | None,
        until: Formula | None,
        dilution: Dilution | None,
        tolerance: float,
    ) -> None:
        self.network, self.dilution, self.tolerance = network, dilution, tolerance
        self.field = field = MeanField(network, [until or 0.0])
        self.counts = np.array([network.start[name] for name in field.index])
        self.values = {s: x for s, x in network.start.items() if s not in field.index} | {TIME: 0.0}
        self.survival = Survival(network, field, self.counts)
        self.totals = np.zeros(len(field.fires) + field.size + 4)  # as in Forecast
        self.pending: list[tuple[float, int, dict[str, float] | None]] = []
        self.cycles: dict[tuple[int, ...], list[_Mark]] = {}
        self.ended = False

        self.conditions = {k: event.trigger for k, event in enumerate(network.events)}
        now = self._now()
        self.held = {
            k for k, e in enumerate(network.events) if e.initially_true and evaluate(e.trigger, now)
        }
        if until is not None:
            self.conditions[_UNTIL] = until
        diluted = diluted_by(dilution, network.counted)
        self.diluted = np.array([name in diluted for name in field.index], dtype=bool)
        if isinstance(dilution, SerialDilution):
            self.conditions[_DILUTION] = (">", add(diluted), dilution.limit)
        elif full := at_capacity(dilution, network.counted):
            self.conditions[_DILUTION] = full
        elif dilution:
            self._await_dilution(-1.0)
        self.scanned = {
            k: condition
            for k, condition in self.conditions.items()
            if any(name in field.index for name in symbols(condition))
            or any(threshold(test) is None for test in time_tests(condition))
        }
        read = {name: None for c in self.conditions.values() for name in symbols(c)}
        self.watched = {name: field.index[name] for name in read if name in field.index}
        laws = [c.factor for c in network.channels if type(c.factor) is not float]
        self.alarms = {
            alarm: None
            for formula in [*self.conditions.values(), *laws]
            for node in nodes(formula)
            if isinstance(node, tuple) and node[0] in COMPARISONS
            if (alarm := threshold(node)) is not None
            if not any(name in field.index for name in symbols(alarm))
        }
        self.t_end = self._horizon(until) if t_end is None else t_end

    @property
    def time(self) -> float:
        return self.values[TIME]

    def _horizon(self, until: Formula | None) -> float:
        field = self.field
        some = np.where(field.is_count, np.maximum(self.counts, 1.0), self.counts)
        pace = float(field.rates(some, self.values) @ field.fires)
        lifetime = max(float(some @ field.is_count), not field.is_count.all()) / (pace or 1.0)
        alarms = [x for alarm in self.alarms if (x := evaluate(alarm, self.values)) < math.inf]
        span = min(max([10 * lifetime, *(2 * x for x in alarms)]), 1e290)
        return span * (1 if until is None else 1000)

    def finish(self) -> Forecast:
        self._settle(set())
        length, spent, marks = self.t_end / 1024, 0, [self._mark()]
        for left in range(_ALL_STEPS + 2 * len(self.alarms), 0, -1):
            if self.ended or self.time >= self.t_end:
                break
            stop = self._next_stop() if left > 1 else self.t_end
            if spent >= _STEPS or left == 1:
                self._coast(marks[len(marks) // 2] if left > 1 else marks[0], stop)
                rising: set[int] = set()
            else:
                spent += 1
                began, (length, rising) = self.time, self._advance(length, stop, spent)
                if self.time == began and not rising:
                    continue
            if fired := self._settle(rising):
                self._skip_cycles(fired)
            if fired or self.time >= stop:
                spent, marks = 0, marks[:1]
            marks.append(self._mark())
        firings, exposure = np.split(self.totals[:-4], [len(self.field.fires)])
        firings, exposure = firings[self.field.fires], exposure[self.field.is_count]
        duration, stops, work, drift = self.totals[-4:].tolist()
        chance = self.survival.chance
        return Forecast(firings, exposure, duration, stops, work, drift, self.time, chance)

    def _mark(self) -> _Mark:
        return _Mark(dict(self.values), self.counts, self.totals, self.survival.chance)

    def _next_stop(self) -> float:
        times = [evaluate(alarm, self.values) for alarm in self.alarms]
        times += [due for due, *_ in self.pending]
        return min([self.t_end, *(time for time in times if time > self.time)])

    def _advance(self, wanted: float, stop: float, spent: int) -> tuple[float, set[int]]:
        """Try a step. Returns the length for the next, and the conditions that came to hold."""
        field, survival, before = self.field, self.survival, self.survival.state()
        if not field.coupled:
            first = self.t_end / _UNCOUPLED_STEPS**2
            wanted = min(wanted, first + 2 * math.sqrt(first) * math.sqrt(self.time))
        length = min(wanted, stop - self.time)
        step = field.step(self.counts, self.values, length)
        if step.error < math.inf:
            step, weight = survival.follow(step)
        # Rates that vary too fast to be followed in the steps that are left are only averaged.
        least = (stop - self.time) / max(_STEPS * 0.6 - spent, 1)
        error = max(step.error, min(step.unevenness, length / least))
        if error > 1.5:
            survival.restore(before)
            return length * max(0.9 / error, 0.01), set()
        fraction, rising = self._first_turn(step, before[-1])
        if 1e-9 < fraction < 0.02 and spent < _STEPS / 2:
            survival.restore(before)  # the curve within a step is too rough this near its start
            return length * max(2 * fraction, 1e-3), set()
        if fraction < 1:
            counts = {i: step.counts(i, np.array([fraction]))[0] for i in self.watched.values()}
            survival.restore(before)
            step, weight = survival.follow(field.step(self.counts, self.values, fraction * length))
            step.end[list(counts)] = list(counts.values())
        self._count(step, weight)
        self.counts = step.end
        self.values[TIME] = stop if step.length == stop - self.time else self.time + step.length
        longer = length * min(0.9 / max(error, 0.225), 4 * fraction + 0.01)
        return max(longer, wanted) if length < wanted and error < 1 else longer, rising

    def _first_turn(self, step: Step, scatter: float) -> tuple[float, set[int]]:
        """The fraction of a step at which conditions first come to hold, and which do."""
        if not self.scanned:
            return 1.0, set()

        def path(fractions: Array, side: float = 0.0) -> dict[str, Any]:
            values: dict[str, Any] = self.values | {TIME: self.time + step.length * fractions}
            for name, i in self.watched.items():
                counts = step.counts(i, fractions)
                if side and self.survival.members[i]:
                    variance = scatter + (self.survival.scatter - scatter) * fractions
                    counts *= 1 + side * np.sqrt(np.minimum(variance, 1.0))
                values[name] = counts * (counts >= 0.5) if self.field.is_count[i] else counts
            return values

        points, found = scan(list(self.scanned.values()), path, 64)
        turns, truths = {}, {}
        for k, values in zip(self.scanned, found, strict=True):
            truths[k] = truth = np.broadcast_to(values != 0, points.shape)
            if (rises := truth & ~np.append(k in self.held, truth[:-1])).any():
                turns[k] = float(points[rises.argmax()])
        if _UNTIL in self.scanned and self.survival.scatter > 1e-5:
            for side in (_STRAY, -_STRAY):  # noise may reach what the mean does not
                at, (values,) = scan([self.scanned[_UNTIL]], lambda s, x=side: path(s, x), 64)  # type: ignore[misc]
                if np.any(values):
                    turns[_UNTIL] = min(float(at[np.argmax(values != 0)]), turns.get(_UNTIL, 1.0))
        first = min(turns.values(), default=1.0)
        reached = np.searchsorted(points, first, side="right")
        self.held -= {k for k, truth in truths.items() if not truth[:reached].all()}
        return first, {k for k, turn in turns.items() if turn == first}

    def _count(self, step: Step, weight: float) -> None:
        field, work, drift = self.field, 0.0, 0.0
        if self.tolerance:
            moves = step.rates[field.channel] * field.change
            gain = np.bincount(field.species, np.maximum(moves, 0), field.size)
            loss = np.bincount(field.species, np.maximum(-moves, 0), field.size)
            allowed = np.maximum(self.tolerance * step.mean / 2, 1.0)
            leaps = np.maximum((gain + loss) / allowed, np.maximum(gain, loss)) / allowed
            is_read = field.is_read & field.is_count
            cost = leaps[is_read].max(initial=0) * (10 + 2 * len(self.network.channels))
            work = min(float(step.rates @ field.fires), cost)
            pull = abs(field.flows(step.feedback)) / (step.start + 1)
            growth = abs(np.log((step.end + 1) / (step.start + 1))) / (step.length or 1.0)
            drift = np.maximum(pull, growth)[is_read].max(initial=0)
        pace = np.concatenate([step.rates, step.mean, [1.0, 0.0, work, drift]])
        self.totals = self.totals + weight * step.length * pace

    def _coast(self, since: _Mark, stop: float) -> None:
        """Go on at the mean pace since a mark, as an oscillation or a balance does."""
        if elapsed := self.time - since.values[TIME]:
            self.totals = self.totals + (self.totals - since.totals) * (stop - self.time) / elapsed
        self.values[TIME] = stop

    def _now(self) -> dict[str, float]:
        counts = dict(zip(self.field.index, self.counts.tolist(), strict=True))
        return with_typical_draws(self.network, self.values | counts)

    def _holding(self, values: dict[str, float], counts: Array) -> set[int]:
        """The conditions that hold now, or an instant later."""
        seen = np.where(self.field.is_count & ~(counts >= 0.5), 0.0, counts)
        now = values | {s: float(seen[i]) for s, i in self.watched.items()}
        soon = now | {TIME: math.nextafter(now[TIME], math.inf)}
        return {k for k, c in self.conditions.items() if evaluate(c, now) or evaluate(c, soon)}

    def _settle(self, rising: set[int]) -> tuple[int, ...]:
        """Execute the events and dilutions that are due, and say which."""
        fired: list[int] = []
        events, survival = self.network.events, self.survival
        for _ in range(_CASCADE + len(events)):
            holding = self._holding(self.values, self.counts) | rising
            for k in sorted(holding - self.held):
                if k == _UNTIL:
                    self.ended = True
                elif k == _DILUTION:
                    self._await_dilution(self.time)
                else:
                    now = self._now()
                    due = self.time + max(0.0, evaluate(events[k].delay or 0.0, now))
                    self.pending.append(
                        (due, k, now if events[k].values_from_trigger_time else None)
                    )
            self.held, rising = holding, set()
            self.pending = [
                p for p in self.pending if p[1] < 0 or p[1] in holding or events[p[1]].persistent
            ]
            ready = [p for p in self.pending if p[0] <= self.time]
            if not ready:
                break
            _, k, then = chosen = max(ready, key=lambda p: self._priority(p[1]))
            self.pending.remove(chosen)
            fired.append(k)
            if k == _DILUTION:
                self._dilute()
            else:
                self._execute(k, then or self._now())
        if fired:
            self.totals = self.totals.copy()
            self.totals[-3] += survival.chance
        gone = survival.chance < 1 and survival.chance * survival.size(self.counts) < _EXTINCT
        if gone and survival.seeders:
            self.counts = self.counts * ~survival.members
        elif gone or self.counts[self.field.is_count].max(initial=0) > MAX_COUNT:
            self.ended = True
        return tuple(fired)

    def _priority(self, k: int) -> float:
        priority = self.network.events[k].priority if k >= 0 else None
        return -math.inf if priority is None else evaluate(priority, self._now())

    def _execute(self, k: int, then: dict[str, float]) -> None:
        event, survival, now = self.network.events[k], self.survival, self._now()
        self.counts = self.counts.copy()
        if seeds := event.id in survival.seeders:  # also in the runs that had died out
            self.counts[survival.members] *= survival.chance
            then = then | {
                s: then[s] * survival.chance
                for s, i in self.field.index.items()
                if survival.members[i]
            }
        for target, formula in event.assignments:
            value = evaluate(formula, then) * evaluate(self.network.scales[target], now)
            if target in self.network.counted:
                value = min(max(0.0, value), 2 * MAX_COUNT)
            if target in self.field.index:
                self.counts[self.field.index[target]] = value
            else:
                self.values[target] = value
        if seeds:
            survival.found(self.counts)

    def _await_dilution(self, after: float) -> None:
        dilution = self.dilution
        if isinstance(dilution, Regrowth):
            self.pending.append((after, _DILUTION, None))
        elif dilution and dilution.interval:
            due = (max(after, 0.0) / dilution.interval + 1e-9) // 1 * dilution.interval
            self.pending.append((due + dilution.interval, _DILUTION, None))
        elif isinstance(dilution, Passage):
            times = tuple(dilution.times or ())
            self.pending += [(t, _DILUTION, None) for t in times[bisect.bisect(times, after) :][:1]]

    def _dilute(self) -> None:
        dilution, survival = self.dilution, self.survival
        if isinstance(dilution, SerialDilution):
            total = self.counts @ self.diluted
            kept = dilution.target / total if total > dilution.limit else 1.0
        else:
            assert dilution
            kept = 1 / dilution.factor
        if isinstance(dilution, Regrowth):
            self.held.discard(_DILUTION)  # it is due again if the culture is still full
        elif isinstance(dilution, Passage):
            self._await_dilution(self.time)
        before = survival.size(self.counts)
        self.counts = np.where(self.diluted, kept * self.counts, self.counts)
        after = survival.size(self.counts)
        self.counts[survival.members] /= survival.lose(before - after, before, after)

    def _skip_cycles(self, fired: tuple[int, ...]) -> None:
        """Pass over repeats of the last two rounds of a recurring stop, while they stay alike.

        Counts go on geometrically. Tallies that no rate reads, and variables that keep time, go
        on evenly.
        """
        marks = self.cycles.setdefault(fired, [])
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
        if isinstance(self.dilution, Passage) and _DILUTION in fired:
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
