"""A model as its file states it, with function calls written out.

Formulas here have their SBML meaning: a species is a concentration unless it has only
substance units. A local parameter has the id `reaction.id`.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sbmlevo.model.draws import Draw
from sbmlevo.model.formula import Formula, multiply, negate


class Species(NamedTuple):
    """A species; at most one of `amount` and `concentration` is given."""

    compartment: str
    amount: float | None
    concentration: float | None
    only_substance: bool
    fixed: bool  # a boundary or constant species, which reactions leave alone
    conversion_factor: str | None
    unit: float | None  # individuals in one declared unit of substance


class Reaction(NamedTuple):
    """A reaction; its sides are pairs of a species and its stoichiometry."""

    reactants: tuple[tuple[str, Formula], ...]
    products: tuple[tuple[str, Formula], ...]
    law: Formula
    reversible: bool


@dataclass(frozen=True, slots=True)
class Event:
    """An SBML Level 3 event."""

    id: str
    trigger: Formula
    assignments: tuple[tuple[str, Formula], ...]
    delay: Formula | None
    priority: Formula | None
    initially_true: bool
    persistent: bool
    values_from_trigger_time: bool


@dataclass(frozen=True, slots=True)
class Definition:
    """Everything in a model that bears on its simulation, by id and in document order."""

    name: str
    species: dict[str, Species]
    compartments: dict[str, float]
    parameters: dict[str, float | None]
    stoichiometries: dict[str, float]  # species references that have an id
    initial_assignments: dict[str, Formula]
    rules: dict[str, Formula]
    reactions: dict[str, Reaction]
    events: tuple[Event, ...]
    constraints: dict[str, Formula]
    time_unit: str
    document: bytes = field(repr=False)  # the flattened SBML, compressed with zlib
    files: tuple[str, ...] = ()  # those that it was read from, which no output may replace
    combinatorial: bool = False  # whether k*A^2 in '2 A => ...' stands for k*A*(A - 1)
    numbers_are_counts: bool = False  # as bioscrape means its concentrations
    cautions: tuple[str, ...] = ()  # what the source says, and a simulation will not do
    rate_rules: dict[str, Formula] = field(default_factory=dict)
    continuous: tuple[str, ...] | Literal["all"] = ()  # the species that the user made so
    draws: dict[str, Draw] = field(default_factory=dict)  # by the symbols that stand for them
    derivatives: dict[str, str] = field(default_factory=dict)  # what rateOf reads, and where

    def net_stoichiometry(self, reaction: Reaction) -> dict[str, Formula]:
        """What one unit of a reaction adds to each species that it may change."""
        net: dict[str, Formula] = {}
        reactants = [(name, negate(amount)) for name, amount in reaction.reactants]
        for name, step in (*reactants, *reaction.products):
            if not self.species[name].fixed:
                before = net.get(name, 0.0)
                if isinstance(before, float) and isinstance(step, float):
                    net[name] = before + step
                else:
                    net[name] = ("+", before, step) if before else step
        return {
            name: multiply([step, factor])
            if (factor := self.species[name].conversion_factor)
            else step
            for name, step in net.items()
            if step != 0.0
        }
