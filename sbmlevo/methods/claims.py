"""When each method wins.

They stand apart from the kernels, so that choosing a method loads no compiler.
"""

from sbmlevo.methods.roles import SLOW, find_roles
from sbmlevo.methods.setup import Claim, Outlook
from sbmlevo.model.formula import TIME, symbols

# Where one method overtakes another; benchmarks/methods.py shows the times.
MAX_SLOW_SHARE = 0.03
MAX_DIRECT_CHANNELS = 16
MAX_VECTOR_CHANNELS = 40  # for the direct method in vector lanes
LEAP_GAIN = 8.0  # an approximation must promise at least this many times less work
BNB_EVENT_COST = 10.0  # in events of an exact method


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.7g}"


def _slow_events(call: Outlook, freezes: bool) -> float:
    pieces = call.pieces()
    roles = find_roles(call.network, pieces, freezes).roles
    slow = {piece.channel for piece, role in zip(pieces, roles, strict=True) if role == SLOW}
    return float(call.expected().firings[list(slow)].sum())


def bnb(call: Outlook) -> Claim:
    """If few enough events are slow."""
    if call.every_firing or call.kind == "general" or not call.network.channels:
        return False, []
    slow, events = _slow_events(call, False), call.expected().events
    return slow <= MAX_SLOW_SHARE * events, [f"Some {slow:.2g} of {events:.2g} events are slow."]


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
    if call.kind == "general":
        return False, []
    steps = (call.expected().drift + 10) / (2 * call.tuning.tolerance) + call.expected().stops
    work = BNB_EVENT_COST * (_slow_events(call, True) + steps * len(call.network.counted))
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
