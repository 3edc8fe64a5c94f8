"""What `bnb-leap` adds to the workspace of BNB. `methods.bnb.state` defines the terms."""

from sbmlevo.engine.bounds import Box
from sbmlevo.engine.continuous.variables import ContinuousVariables
from sbmlevo.methods.bnb.state import BnbState, Pieces
from sbmlevo.methods.bnb_leap.linear_noise import Noise
from sbmlevo.methods.bnb_leap.rate_equations import RateEquations
from sbmlevo.methods.bnb_leap.rosenbrock import Step
from sbmlevo.native.structs import Floats, Ints, Struct


class Abundant(Struct):
    """The state of the linear noise approximation. A span that uses it is called *linearised*."""

    equations: RateEquations
    step: Step
    noise: Noise
    in_box: Box  # the terms' formulas over the span's box, with what is unresolved
    continuous: ContinuousVariables  # it has no variables unless they depend on counts
    has_shifts: Ints  # by slot: whether a firing that changes it adds to a continuous species too
    sampler: int  # the address of `sample_abundant`
    is_in_use: bool  # whether the present span is linearised
    is_for_flows: bool  # whether the integrator has left the continuous variables to this method
    streak: int  # linearised spans in a row
    spans_to_wait: int  # before the next attempt, after one that failed
    last_wait: int
    other_cost: float  # of a unit of time without the approximation, in spans
    shortest: float  # a shorter span is cheaper without the approximation
    longest: float  # that the errors of the last trial allow
    trials: int  # for the present span
    # The addresses of `fits_record` and `note_linearised`, if the run is recorded for `sample`.
    fits_record: int
    note_span: int
    recorded_until: float  # the time after the span's start that the record has come to
    # By variable:
    applied: Floats  # what has been added to a count so far in the span, from the dense output
    single_variance: Floats  # that single firings and batches add in a unit of time
    scale: Floats  # the size that errors are measured against
    # By slot:
    peak: Floats  # the largest size so far in the run
    recorded_counts: Floats  # the workspace of `note_linearised`


class LeapState(Struct):
    """One thread's workspace."""

    work: BnbState
    shared: Pieces  # with the modes, samplers and lists as they are before a span changes them
    all_reads: Ints  # likewise, those of the rate equations
    abundant: Abundant
    tolerance: float
    least_abundant: float  # 1/tolerance²: the count whose Poisson noise equals the tolerance
    accuracy: float  # tolerance²/4: the relative error allowed in a step of the rate equations
    fixed_step: float
    # By slot, at the start of a span:
    growth: Floats  # for one individual, by its own reactions
    inflow: Floats  # the net rate at which other parents' pieces add to it
    noise: Floats  # the variance that a unit of time adds
    total: Floats  # the rate of all that one individual does
    empty_spans: Ints  # for how many spans the class has been empty, as `empty_classes` counts
    is_fed: Ints  # whether individuals can arrive in closed form, unnoticed
    # By piece:
    propensity: Floats  # at the start of the span
    may_batch: Ints
    exposure: Floats  # the integral of its per-capita rate over half of the span
