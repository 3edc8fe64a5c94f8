"""When each method wins.

They stand apart from the kernels, so that choosing a method loads no compiler.
"""

import math

from sbmlevo.methods.setup import Claim, Outlook
from sbmlevo.methods.slow_events import slow_firings, slow_share_bounds
from sbmlevo.model.formula import TIME, symbols

# Where one method overtakes another; benchmarks/methods.py shows the times.
MAX_SLOW_SHARE = 0.03
MAX_DIRECT_CHANNELS = 16
MAX_VECTOR_CHANNELS = 40  # for the direct method in vector lanes
LEAP_GAIN = 8.0  # an approximation must promise at least this many times less work
BNB_EVENT_COST = 10.0  # in events of an exact method


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.7g}"


def bnb(call: Outlook) -> Claim:
    """If few enough events are slow."""
    network = call.network
    if call.finding.obstacles:
        return False, [f"BNB needs first-order reactions, but {call.finding.obstacles}."]
    if call.every_firing:
        return False, ["BNB gains nothing when every firing is recorded."]
    if not network.channels:
        return False, []
    pays, reason = _bnb_pays(call)
    return pays, [
        f"Every rate is proportional to one count or constant ({len(network.counted)} "
        f"classes, {len(network.channels)} channels).",
        reason,
    ]


def _bnb_pays(call: Outlook) -> tuple[bool, str]:
    """The rates alone often settle it."""
    least, share = slow_share_bounds(call.network, call.finding.pieces)
    if not share:
        return True, "There are only births and deaths, and BNB jumps over all of them."
    if least == 1:
        return False, "There are no births or deaths for BNB to jump over."
    amount = "At most"
    if share > MAX_SLOW_SHARE:
        slow = slow_firings(call.network, call.finding.pieces, call.expected()).sum()
        amount, share = "About", slow / call.expected().events if slow else 0.0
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


def lazy_sdm(call: Outlook) -> Claim:
    """If there is a tolerance for each species."""
    reasons = ["Only Lazy Updating takes a tolerance for each species."]
    return (True, reasons) if call.tuning.by_species else (False, [])


def _leaps_pay(call: Outlook, work: float, cause: str) -> Claim:
    events = call.expected().events
    if not LEAP_GAIN * work < events:
        return False, []
    return True, [
        f"{cause} of some {events:.0e} events, so leaps at tolerance "
        f"{call.tuning.tolerance:g} save about {events / max(work, 1):.0f}-fold work."
    ]


def bnb_leap(call: Outlook) -> Claim:
    """For populations, if it pays at all: it is far better at rare mutants than τ-leaping."""
    if call.kind != "density-dependent":
        return False, []
    expected = call.expected()
    slow = slow_firings(call.network, call.finding.pieces, expected).sum()
    steps = (expected.drift + 10) / (2 * call.tuning.tolerance) + expected.stops
    work = BNB_EVENT_COST * (slow + steps * len(call.network.counted))
    return _leaps_pay(call, work, "Births and deaths at slowly changing rates make up most")


def tau_leap(call: Outlook) -> Claim:
    """If abundant species do most of the firing."""
    pays, reasons = _leaps_pay(call, call.expected().leap_work, "Abundant species account for most")
    return pays, reasons or [
        f"No approximation at tolerance {call.tuning.tolerance:g} is expected to save much of the "
        f"time for some {_rounded(call.expected().events)} events."
    ]


def direct(call: Outlook) -> Claim:
    """On small networks."""
    channels = call.network.channels
    plain = not call.network.events and not any(
        TIME in symbols(c.factor) for c in channels[:MAX_VECTOR_CHANNELS]
    )
    if len(channels) > (MAX_VECTOR_CHANNELS if plain else MAX_DIRECT_CHANNELS):
        return False, []
    return True, [f"With {len(channels)} channels, the direct method is the fastest exact one."]


def rssa(call: Outlook) -> Claim:
    """On all that is left."""
    return True, [
        f"With {len(call.network.channels):,} channels, the rejection SSA is the fastest exact "
        "method: its cost for an event does not grow with their number."
    ]
