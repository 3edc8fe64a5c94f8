"""The continuous variables of a run, between the steps of their integrator."""

from sbmlevo.engine.bounds import Box
from sbmlevo.engine.quadrature import Panels
from sbmlevo.engine.run import Run
from sbmlevo.engine.tables import NOW
from sbmlevo.model.courses import DEGREE
from sbmlevo.native.formulas import Formulas, value_of
from sbmlevo.native.jit import kernel
from sbmlevo.native.structs import Floats, Ints, Struct


class Flows(Struct):
    """The variables that flow, as `model.courses` describes, and what firings add to them."""

    run: Run
    slots: Ints
    since: int  # the slot of the step's start; its pace and all coefficients follow
    courses: Formulas
    rates: Formulas  # of the plain variables
    end: float  # of the step; the present time once anything has changed the flows
    horizon: float  # the end of the run
    is_coupled: Ints  # by channel
    shift_start: Ints
    shift_slot: Ints
    shifts: Formulas
    # The integrator's:
    rtol: float
    atol: float  # 0 to follow the size of each variable
    probe: Floats
    clocks: Panels  # the parts of the rates that depend on time alone
    pulsing: Ints  # the variables whose rates may pulse as the flows move
    pulses: Box  # those rates, along the step
    may_regrow: Ints  # by variable: whether its error must stay small beside its present value
    length: float  # of the next step to try
    factored: float  # the length for which `factors` hold; 0 for none
    is_current: bool  # whether `jacobian` was taken at the present state
    has_jacobian: bool
    slivers: int
    steps: int  # since `marked`
    marked: float
    start: Floats  # by variable, like the next four
    slope: Floats
    peak: Floats
    weight: Floats
    defect: Floats
    stages: Floats  # DEGREE for each variable, like the next two
    slopes: Floats
    changes: Floats
    jacobian: Floats
    factors: Floats
    pivots: Ints
    vector: Floats


@kernel
def hold(flows: Flows) -> None:
    """End the step at the run's time: each variable takes its value, and is constant from here."""
    values = flows.run.values
    for i in range(len(flows.slots)):
        values[flows.slots[i]] = value_of(flows.courses, i, values)
        for slot in range(flows.since + 2 + i * DEGREE, flows.since + 2 + (i + 1) * DEGREE):
            values[slot] = 0.0
    flows.end = values[NOW]


@kernel
def follow_firing(flows: Flows, channel: int) -> None:
    """After a coupled channel has fired, move the continuous amounts by its stoichiometry."""
    hold(flows)
    first, end = flows.shift_start[channel], flows.shift_start[channel + 1]
    for i in range(first, end):  # all are worked out before any is applied
        flows.probe[flows.shift_slot[i]] = value_of(flows.shifts, i, flows.run.values)
    for i in range(first, end):
        flows.run.values[flows.shift_slot[i]] += flows.probe[flows.shift_slot[i]]
