"""Events in terms of counts, and the values that they can give to variables."""

import dataclasses
import math
from collections.abc import Container, Mapping, Sequence

from sbmlevo.model.definition import Event
from sbmlevo.model.formula import ExpansionBudget, Formula
from sbmlevo.model.intervals import Interval, enclose
from sbmlevo.model.scope import RunScope


def resolve_events(scope: RunScope) -> tuple[Event, ...]:
    """The model's events, with formulas of the variables alone."""
    budget = ExpansionBudget()

    def resolved(event: Event) -> Event:
        def meaning(formula: Formula) -> Formula:
            return scope.resolve(formula, f"event '{event.id}'", budget)

        return dataclasses.replace(
            event,
            trigger=meaning(event.trigger),
            assignments=tuple((target, meaning(value)) for target, value in event.assignments),
            delay=None if event.delay is None else meaning(event.delay),
            priority=None if event.priority is None else meaning(event.priority),
        )

    return tuple(map(resolved, scope.definition.events))


def variable_ranges(
    events: Sequence[Event],
    scales: Mapping[str, Formula],
    start: Mapping[str, float],
    counted: Container[str],
) -> dict[str, Interval]:
    """Bounds, for the whole of any run, on the variables that only events change."""
    assignments = [
        (target, ("*", value, scales[target]))
        for event in events
        for target, value in event.assignments
        if target not in counted
    ]
    ranges = {target: (start[target], start[target]) for target, _ in assignments}
    rounds, settled = 0, False
    while not settled:
        rounds, settled = rounds + 1, True
        for target, formula in assignments:
            (lo, hi), (new_lo, new_hi) = ranges[target], enclose(formula, ranges)
            if rounds > 2:  # an end that is still moving may move for ever
                new_lo = lo if not new_lo < lo else 0.0 if new_lo >= 0 else -math.inf
                new_hi = hi if not new_hi > hi else math.inf
            if new_lo < lo or new_hi > hi:
                ranges[target], settled = (min(lo, new_lo), max(hi, new_hi)), False
    return ranges
