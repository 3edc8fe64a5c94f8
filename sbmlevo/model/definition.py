"""A model as its file states it, with function calls written out.

Formulas here have their SBML meaning: a species is a concentration unless it has only
substance units. A local parameter has the id `reaction.id`.
"""

from dataclasses import dataclass, field

from sbmlevo.model.formula import Formula


@dataclass(frozen=True, slots=True)
class Species:
    """A species; at most one of `amount` and `concentration` is given."""

    compartment: str
    amount: float | None
    concentration: float | None
    only_substance: bool
    fixed: bool  # a boundary or constant species, which reactions leave alone
    conversion_factor: str | None
    unit: float | None  # individuals in one declared unit of substance


@dataclass(frozen=True, slots=True)
class Reaction:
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
