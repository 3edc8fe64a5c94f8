"""The methods, and what a model and a call must offer each of them."""

from __future__ import annotations

import importlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from sbmlevo.engine.tables import Tables
    from sbmlevo.model.formula import Formula
    from sbmlevo.model.network import Network
    from sbmlevo.native.formulas import Formulas


@dataclass(frozen=True)
class Method:
    """An entry of the registry."""

    name: str
    title: str
    kisao: str  # the nearest term in the Kinetic Simulation Algorithm Ontology
    needs: Literal["any", "first-order", "per-capita"] = "any"
    default_tolerance: float | None = None  # None for an exact method
    options: tuple[str, ...] = ()
    leaps: bool = False  # whether it passes over firings, so that it cannot list them
    needs_windows: bool = True  # whether the driver must bound the rates that depend on time
    home: str = ""  # the module, if it is not the one here with the method's name

    @property
    def exact(self) -> bool:
        """Whether the method samples the master equation without error."""
        return self.default_tolerance is None

    @property
    def module(self) -> ModuleType:
        """The method's kernels, which are imported only now."""
        return importlib.import_module(
            self.home or f"sbmlevo.methods.{self.name.replace('-', '_')}"
        )


METHODS = {
    method.name: method
    for method in (
        Method(
            "bnb",
            "binomial-negative binomial algorithm",
            "0000333",
            needs="first-order",
            needs_windows=False,
        ),
        Method("direct", "direct method", "0000029"),
        Method("sdm", "sorting direct method", "0000038"),
        Method("rssa", "rejection-based SSA", "0000333"),
        Method("lazy-sdm", "sorting direct method with lazy updates", "0000038", "any", 1e-3),
        Method("tau-leap", "tau-leaping", "0000039", "any", 0.03, ("step", "critical"), leaps=True),
        Method(
            "bnb-leap",
            "BNB with frozen rates",
            "0000039",
            "per-capita",
            0.03,
            ("step",),
            leaps=True,
            needs_windows=False,
        ),
    )
}


class Piece(NamedTuple):
    """A part of a channel's propensity that is a rate for each individual of one species."""

    channel: int
    parent: str | None  # None for an inflow, whose rate is the whole of it
    rate: Formula


class Tuning(NamedTuple):
    """The options of the approximate methods."""

    tolerance: float = 0.0
    by_species: tuple[tuple[str, float], ...] = ()
    step: float = 0.0  # 0 for automatic steps
    critical: int = 10


@dataclass(frozen=True)
class Setup:
    """What a method is prepared from."""

    network: Network
    tables: Tables
    slots: Mapping[str, int]
    watched: Collection[str]  # the species that triggers and stop conditions read
    conditions: Formulas  # those of them that read a count
    every_firing: bool  # whether each firing is to be reported
    tuning: Tuning
    pieces: Sequence[Piece] = field(default=())
