"""The choice of a method, from structure and estimates alone, so that a seed reproduces."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from sbmlevo.errors import ModelError
from sbmlevo.methods.registry import METHODS, Method, Tuning
from sbmlevo.model.dilution import Dilution
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.routing.forecast import Forecast, forecast
from sbmlevo.routing.slow_events import slow_firings, slow_share_bounds
from sbmlevo.routing.structure import Finding, Structure

# Where one method overtakes another; benchmarks/methods.py shows the times.
MAX_SLOW_SHARE = 0.03
MAX_DIRECT_CHANNELS = 16
MAX_VECTOR_CHANNELS = 40  # for the direct method in vector lanes
LEAP_GAIN = 8.0  # an approximation must promise at least this many times less work
BNB_EVENT_COST = 10.0  # in events of an exact method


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
    tuning: Tuning | None,
    until: Formula | None = None,
    dilution: Dilution | None = None,
    every_firing: bool = False,
) -> Classification:
    """Choose a method. It is exact unless `tuning` has a tolerance."""
    kind = kind_of(structure)
    reasons: list[str] = []
    network, finding = structure.network, structure.first_order

    def chosen(method: str, reason: str) -> Classification:
        return Classification(kind, method, METHODS[method].exact, (*reasons, reason))

    @functools.cache
    def expected() -> Forecast:
        found = forecast(network, t_end, until, dilution, tuning.tolerance if tuning else 0.0)
        if t_end is None:
            reasons.append(f"With no end given, the run is judged up to time {found.time:.2g}.")
        return found

    if finding.obstacles:
        reasons.append(f"BNB needs first-order reactions, but {_obstacles(finding)}.")
    elif every_firing:
        reasons.append("BNB gains nothing when every firing is recorded.")
    elif network.channels:
        reasons.append(
            f"Every rate is proportional to one count or constant ({len(network.counted)} "
            f"classes, {len(network.channels)} channels)."
        )
        pays, reason = _bnb_pays(structure, expected)
        if pays:
            return chosen("bnb", reason)
        reasons.append(reason)

    if tuning and tuning.by_species:
        lazy = chosen("lazy-sdm", "Only Lazy Updating takes a tolerance for each species.")
        return replace(lazy, exact=not tuning.tolerance)
    if tuning and tuning.tolerance > 0 and network.counted and not every_firing:
        if approximation := _approximation(structure, kind, expected(), tuning.tolerance):
            return chosen(*approximation)
        reasons.append(
            f"No approximation at tolerance {tuning.tolerance:g} is expected to save much of the "
            f"time for some {_rounded(expected().events)} events."
        )
    count = len(network.channels)
    plain = not network.events and not any(
        TIME in symbols(c.factor) for c in network.channels[:MAX_VECTOR_CHANNELS]
    )
    if count <= (MAX_VECTOR_CHANNELS if plain else MAX_DIRECT_CHANNELS):
        return chosen(
            "direct", f"With {count} channels, the direct method is the fastest exact one."
        )
    return chosen(
        "rssa",
        f"With {count:,} channels, the rejection SSA is the fastest exact method: its cost for "
        "an event does not grow with their number.",
    )


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.7g}"


def _bnb_pays(structure: Structure, expected: Callable[[], Forecast]) -> tuple[bool, str]:
    """Whether few enough events are slow, and why. The rates alone often settle it."""
    network, pieces = structure.network, structure.first_order.pieces
    least, share = slow_share_bounds(network, pieces)
    if not share:
        return True, "There are only births and deaths, and BNB jumps over all of them."
    if least == 1:
        return False, "There are no births or deaths for BNB to jump over."
    amount = "At most"
    if share > MAX_SLOW_SHARE:
        amount, slow = "About", slow_firings(network, pieces, expected()).sum()
        share = slow / expected().events if slow else 0.0
    jumps = "BNB jumps from one of those to the next, over all births and deaths."
    if share < 1e-18:
        return True, f"Mutations and other slow events are hardly expected in this run. {jumps}"
    if share <= MAX_SLOW_SHARE:
        unit = 10.0 ** (math.floor(-math.log10(share)) - 1)
        one_in = 1 / share if amount == "About" else unit * math.floor(1 / share / unit + 1e-9)
        return True, (
            f"{amount} 1 event in {_rounded(one_in)} is a mutation or another slow event. {jumps}"
        )
    amount = f"About {100 * share:.0f}%" if share < 0.995 else "Nearly all"
    return False, f"{amount} of the events are not births or deaths: too many for BNB to pay."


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


def _approximation(
    structure: Structure, kind: str, expected: Forecast, tolerance: float
) -> tuple[str, str] | None:
    network = structure.network
    work = {"tau-leap": expected.leap_work}
    if kind == "density-dependent":
        slow = slow_firings(network, structure.per_capita.pieces, expected).sum()
        steps = (expected.drift + 10) / (2 * tolerance) + expected.stops
        work["bnb-leap"] = BNB_EVENT_COST * (slow + steps * len(network.counted))
    # Populations go to bnb-leap if it pays at all: it is far better at rare mutants.
    method = (
        "bnb-leap"
        if LEAP_GAIN * work.get("bnb-leap", expected.events) < expected.events
        else "tau-leap"
    )
    if not LEAP_GAIN * work[method] < expected.events:
        return None
    cause = {
        "bnb-leap": "Births and deaths at slowly changing rates make up most",
        "tau-leap": "Abundant species account for most",
    }
    return method, (
        f"{cause[method]} of some {expected.events:.0e} events, so leaps at tolerance "
        f"{tolerance:g} save about {expected.events / max(work[method], 1):.0f}-fold work."
    )


def _obstacles(finding: Finding) -> str:
    return "; ".join(finding.obstacles) + ("" if finding.complete else "; and there are more")


def require_support(structure: Structure, method: Method) -> Finding | None:
    """The pieces that a method works from; an error if the model does not have them."""
    if method.needs == "any":
        return None
    if method.needs == "first-order":
        finding = structure.first_order
        wanted = "first-order reactions"
        other = (
            "bnb-leap" if finding.obstacles and not structure.per_capita.obstacles else "tau-leap"
        )
    else:
        finding, other = structure.per_capita, "tau-leap"
        wanted = "reactions that use up at most one individual, at a rate proportional to its kind"
    if finding.obstacles:
        raise ModelError(
            f"Method '{method.name}' needs {wanted}, but {_obstacles(finding)}. Use method "
            f"'auto' or 'direct', which are exact, or '{other}' for an approximation."
        )
    return finding
