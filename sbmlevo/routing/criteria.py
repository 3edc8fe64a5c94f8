"""The tests by which the router chooses a method.

Each method in the registry has a niche, which is the kind of call that it is best at. There is one
test here for each niche, and the router takes the first that passes. A test also returns a function
that explains its verdict. The sentences are written only if someone asks for them, since writing
them takes longer than a short run.
"""

from collections.abc import Callable

import numpy as np

from sbmlevo.methods.registry import Niche
from sbmlevo.methods.roles import BIRTH, DEATH, IDLE
from sbmlevo.model.model import network_of
from sbmlevo.routing import explanations as say
from sbmlevo.routing.context import RoutingContext
from sbmlevo.routing.costs import (
    BRIEF_SECONDS,
    MAX_DIRECT_CHANNELS,
    MAX_SLOW_SHARE,
    BnbCostModel,
    event_by_event_seconds,
    lanes_pay,
    tau_leap_seconds,
)
from sbmlevo.routing.event_bound import EventBounds
from sbmlevo.routing.screening import MAX_FORECAST_CHANNELS, reason_against_bnb

Verdict = tuple[bool, say.Explanation]

_LEAST_GAIN = 8.0  # an approximation must promise at least this many times less work
_NOT_TRIED: Verdict = False, lambda: []


def _rare_slow_events(context: RoutingContext) -> Verdict:
    """Whether BNB is the fastest exact method, and no leap that is allowed is far faster.

    Bounds settle most calls in microseconds. Only the others need a forecast.
    """
    network = network_of(context.model)
    if not network.channels:
        return _NOT_TRIED
    if context.every_firing:
        return False, lambda: ["BNB gains nothing when every firing is recorded."]
    if reason := reason_against_bnb(context):
        return False, reason
    bounds = context.cached("event bounds", lambda: EventBounds(context))
    share = bounds.max_slow_share(network)
    if share <= (0 if context.may_leap else MAX_SLOW_SHARE):
        return True, lambda: say.why_bnb_by_rates(BnbCostModel(context, freezes=False), share)
    if bounds.is_brief(context):
        return False, lambda: say.why_not_bnb(BnbCostModel(context, freezes=False))
    costs = BnbCostModel(context, freezes=False)
    others = costs.firings[~np.isin(costs.roles, (BIRTH, DEATH, IDLE))].sum()
    are_rare = costs.has_constant_rates and others <= MAX_SLOW_SHARE * context.forecast.events
    if not (are_rare or max(costs.seconds, BRIEF_SECONDS) < event_by_event_seconds(context)):
        return False, lambda: say.why_not_bnb(costs)
    if context.may_leap:
        leaping = min(tau_leap_seconds(context), BnbCostModel(context, freezes=True).seconds)
        if max(_LEAST_GAIN * leaping, BRIEF_SECONDS) < costs.seconds:
            return False, lambda: say.why_exact_bnb_is_slow(costs)
    return True, lambda: say.why_bnb_by_forecast(costs)


def _tolerances_by_species(context: RoutingContext) -> Verdict:
    """Whether the user gave a tolerance for each species."""
    if not context.options.by_species:
        return _NOT_TRIED
    return True, lambda: ["Only Lazy Updating takes a tolerance for each species."]


def _gain(context: RoutingContext, seconds: float) -> float:
    """How many times faster than the best exact method a run of `seconds` is; 0 if too little."""
    exact = event_by_event_seconds(context)
    if not reason_against_bnb(context):
        exact = min(exact, BnbCostModel(context, freezes=False).seconds)
    return exact / max(seconds, 1e-8) if _LEAST_GAIN * seconds < exact else 0.0


def _populations_with_a_tolerance(context: RoutingContext) -> Verdict:
    """Whether approximate BNB is allowed, and would be much faster than the exact methods.

    It is then preferred even to somewhat faster τ-leaps, being more accurate for rare mutants.
    In a general network, it must be much faster than they are.
    """
    if not context.may_leap:
        return _NOT_TRIED
    rival = tau_leap_seconds(context)
    is_large = len(context.network.channels) > MAX_FORECAST_CHANNELS
    if context.kind == "general" and is_large:
        return _NOT_TRIED
    costs = BnbCostModel(context, freezes=True)
    if context.kind == "general" and _gain(context, rival) and rival < _LEAST_GAIN * costs.seconds:
        return _NOT_TRIED
    if costs.seconds > max(100 * rival, 1.0) or not (gain := _gain(context, costs.seconds)):
        return _NOT_TRIED
    return True, lambda: [*say.why_bnb_leap(costs), say.saving(context, gain)]


def _abundant_species(context: RoutingContext) -> Verdict:
    """Whether τ-leaping is allowed, and would be much faster than the exact methods."""
    if not context.may_leap or context.has_sample:
        return _NOT_TRIED
    if gain := _gain(context, tau_leap_seconds(context)):
        return True, lambda: [
            "Abundant species account for most firings.",
            say.saving(context, gain),
        ]
    return False, lambda: [say.no_saving(context)]


def _small_networks(context: RoutingContext) -> Verdict:
    """Whether the direct method beats the rejection SSA, as it does on few channels.

    With vector lanes it wins up to a larger size. Recording every firing rules the lanes out, but
    is ignored here, so that the same seed gives the same run with and without `times="events"`.
    """
    network = network_of(context.model)
    count = len(network.channels)
    if count > MAX_DIRECT_CHANNELS and not lanes_pay(context):
        return _NOT_TRIED
    if not count and network.flows:
        return True, lambda: [
            "Nothing fires, so a run only follows the continuous variables and events."
        ]
    return True, lambda: [f"With {count} channels, the direct method is the fastest exact one."]


def _large_networks(context: RoutingContext) -> Verdict:
    """Every call that is left goes to the rejection SSA."""
    return True, lambda: [
        f"With {len(context.network.channels):,} channels, the rejection SSA is the fastest exact "
        "method: its cost for an event does not grow with their number."
    ]


CRITERIA: dict[Niche, Callable[[RoutingContext], Verdict]] = {
    "rare slow events": _rare_slow_events,
    "tolerances by species": _tolerances_by_species,
    "populations with a tolerance": _populations_with_a_tolerance,
    "abundant species": _abundant_species,
    "small networks": _small_networks,
    "large networks": _large_networks,
}
