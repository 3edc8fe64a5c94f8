"""Events in terms of counts."""

import dataclasses

from sbmlevo.model.definition import Event
from sbmlevo.model.formula import ExpansionBudget, Formula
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
