"""The choice of a method, from structure and estimates alone, so that a seed reproduces."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from sbmlevo.errors import ModelError
from sbmlevo.methods.claims import BNB_EVENT_COST, LEAP_GAIN
from sbmlevo.methods.registry import METHODS, Method
from sbmlevo.methods.setup import Forecast, Outlook, Piece, Tuning
from sbmlevo.methods.slow_events import slow_firings
from sbmlevo.model.dilution import Dilution
from sbmlevo.model.formula import Formula
from sbmlevo.routing.forecast import forecast
from sbmlevo.routing.structure import Structure


@dataclass(frozen=True)
class Classification:
    """What kind of network a model is, which method suits it, and why.

    Attributes:
        kind: `"first-order"` (individuals act alone), `"density-dependent"` (they divide, die
            and mutate at rates that vary) or `"general"`.
        method: The method's name.
        exact: Whether that method is exact.
        reasons: Sentences that explain the choice.
    """

    kind: str
    method: str
    exact: bool
    reasons: tuple[str, ...]

    def __str__(self) -> str:
        quality = "exact" if self.exact else "approximate"
        head = f"{self.kind.capitalize()} network: method '{self.method}' ({quality})."
        return "\n".join([head, *(f"  - {reason}" for reason in self.reasons)])

    def _repr_pretty_(self, printer: object, _: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]


def kind_of(structure: Structure) -> str:
    """The kind of a network."""
    if not structure.first_order.obstacles:
        return "first-order"
    channels = structure.network.channels
    divides = any(channels[p.channel].change == {p.parent: 1} for p in structure.per_capita.pieces)
    return "density-dependent" if divides else "general"


def route(
    structure: Structure,
    t_end: float | None,
    tuning: Tuning,
    until: Formula | None = None,
    dilution: Dilution | None = None,
    every_firing: bool = False,
) -> Classification:
    """Choose a method. It is exact unless `tuning` has a tolerance."""
    kind, network = kind_of(structure), structure.network
    reasons: list[str] = []

    @functools.cache
    def expected() -> Forecast:
        found = forecast(network, t_end, until, dilution, tuning.tolerance)
        if t_end is None:
            reasons.append(f"With no end given, the run is judged up to time {found.time:.2g}.")
        return found

    for method in sorted(METHODS.values(), key=lambda method: method.rank):
        may_leap = tuning.tolerance and network.counted and not every_firing
        is_allowed = may_leap if method.leaps else method.exact or tuning != Tuning()
        if method.claim and is_allowed:
            finding = structure.finding(method.needs)
            wins, why = method.claim(
                Outlook(network, kind, tuning, every_firing, finding, expected)
            )
            reasons += why
            if wins and not finding.obstacles:
                break
    return Classification(kind, method.name, method.exact or not tuning.tolerance, tuple(reasons))


def leaps_outrun_bnb(
    structure: Structure,
    t_end: float,
    tolerance: float,
    until: Formula | None,
    dilution: Dilution | None,
) -> bool:
    """Whether a first-order network has so many slow events that τ-leaping would save much time."""
    expected = forecast(structure.network, t_end, until, dilution, tolerance)
    slow = slow_firings(structure.network, structure.first_order.pieces, expected).sum()
    return bool(LEAP_GAIN * expected.leap_work < BNB_EVENT_COST * slow)


def require_support(structure: Structure, method: Method) -> Sequence[Piece]:
    """The pieces that a method works from; an error if the model does not have them."""
    pieces, obstacles = structure.finding(method.needs)
    if obstacles:
        wanted = "reactions that use up at most one individual, at a rate proportional to its kind"
        wanted = "first-order reactions" if method.needs == "first-order" else wanted
        other = "tau-leap" if structure.per_capita.obstacles else "bnb-leap"
        raise ModelError(
            f"Method '{method.name}' needs {wanted}, but {obstacles}. Use method "
            f"'auto' or 'direct', which are exact, or '{other}' for an approximation."
        )
    return pieces
