"""The checked mode: after every step, each rate must lie within the bound that the method believes.

Set SBMLEVO_CHECKED=1 to have it. The method is given a budget of one step at a time, so its own
loop has no check in it, and its numbers are the same.
"""

import os

from sbmlevo.engine.run import Run
from sbmlevo.engine.status import BROKEN_BOUND, FIRED, OK, PAUSED
from sbmlevo.native.jit import invoke, kernel_entry, kernel_inline
from sbmlevo.native.structs import Struct


class Audited(Struct):
    """A method's two entries and its struct."""

    run: Run
    advance: int
    audit: int  # returns whether a bound is broken, and names the channel in `run.culprit`
    work: Struct


def is_checked() -> bool:
    """Whether the checked mode is asked for."""
    return os.environ.get("SBMLEVO_CHECKED", "0") not in ("", "0")


@kernel_inline
def strays(rate: float, least: float, most: float) -> bool:
    """Whether a rate is outside its bounds by more than round-off."""
    return rate < least * (1 - 1e-9) or rate > most * (1 + 1e-9)


@kernel_entry
def advance_audited(audited: Audited) -> int:
    """Advance a run, as `engine.run` describes."""
    run = audited.run
    while True:
        budget, run.budget = run.budget, 1
        status = invoke(audited.advance, audited.work)
        run.budget += budget - 2 - len(run.factors) // 4
        if status != PAUSED and status != FIRED:  # at a stop, the bounds may have run out
            return status
        if not run.stale and invoke(audited.audit, audited.work) != OK:
            return BROKEN_BOUND
        if status == FIRED or run.budget <= 0:
            return status
