"""What the driver calls in a run in which nothing fires."""

from sbmlevo.engine.diluting import Protocol, check
from sbmlevo.engine.flows import Flows, hold
from sbmlevo.engine.run import Run
from sbmlevo.engine.status import DECLINED, OK
from sbmlevo.engine.tables import NOW
from sbmlevo.native.jit import kernel_entry
from sbmlevo.native.structs import Ints, Struct


class Broth(Struct):
    """A `Culture` of real amounts. It begins with the same fields, which the driver reads."""

    run: Run
    protocol: Protocol
    slots: Ints
    flows: Flows


@kernel_entry
def advance(run: Run) -> int:
    """Let the time pass."""
    run.values[NOW] = run.stop
    return OK


@kernel_entry
def ask_for_step(flows: Flows) -> int:
    """End the step, and leave the next one to Python."""
    hold(flows)
    return DECLINED


@kernel_entry
def divide(broth: Broth) -> int:
    """Make the check that is due. Returns whether the amounts were diluted."""
    values, slots, population = broth.run.values, broth.slots, 0.0
    if len(slots):
        hold(broth.flows)
    for i in range(len(slots)):
        population += values[slots[i]]
    kept = check(broth.protocol, population)
    for i in range(len(slots)):
        values[slots[i]] *= kept
    return 0 if kept == 1.0 else 1
