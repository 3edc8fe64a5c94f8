"""Preparing `bnb-leap`, and answering the requests with which BNB plans and ends each span.

For each span this decides whether to linearise it (see `abundant`). That is done only where it is
expected to save work, so a population that BNB samples quickly and almost exactly stays with BNB.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import new_box
from sbmlevo.engine.continuous.variables import ContinuousVariables, end_step
from sbmlevo.engine.record import Record
from sbmlevo.engine.run import Run
from sbmlevo.engine.status import FIRED, OK, RENEW, STEPPED
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.bnb.jumps import advance, audit, share_record
from sbmlevo.methods.bnb.layout import Layout, load_rate
from sbmlevo.methods.bnb.state import (
    BEGIN,
    CHECK,
    CHOOSE,
    CLOSED_FORM,
    FINISH,
    FREEZE,
    LIMIT,
    BnbState,
)
from sbmlevo.methods.bnb_leap.abundant import (
    choose_terms,
    choose_variables,
    finish_step,
    follow_dense_output,
    hold_flows,
    is_among_variables,
    loses_closed_form,
    release_variables,
    sample_abundant,
    try_step,
)
from sbmlevo.methods.bnb_leap.accuracy import is_nearly_linear, widen_box
from sbmlevo.methods.bnb_leap.batches import choose_batches, fire_batches
from sbmlevo.methods.bnb_leap.empty_classes import list_classes_in_use
from sbmlevo.methods.bnb_leap.frozen_rates import (
    find_trends,
    freeze_counts,
    freeze_rates,
    is_in_reach,
    slope_limit,
    varies_little,
)
from sbmlevo.methods.bnb_leap.linear_noise import new_noise
from sbmlevo.methods.bnb_leap.rate_equations import (
    flow_terms,
    lay_out_equations,
    new_equations,
)
from sbmlevo.methods.bnb_leap.recording import fits_record, note_linearised
from sbmlevo.methods.bnb_leap.rosenbrock import new_step
from sbmlevo.methods.bnb_leap.state import Abundant, LeapState
from sbmlevo.methods.contract import PreparedMethod, Setup
from sbmlevo.methods.roles import MAX_VARIABLES
from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.native.structs import padded_copy, padded_zeros

# Costs, in units of one span that is not linearised.
_SINGLE_COST = 0.25  # of a slow event that fires singly
_COUPLED_COST = 4.0  # of a firing that ends a step of the integrator
_MAX_WAIT = 64  # spans between two attempts to linearise
_SPANS_PER_ESTIMATE = 8  # while spans are linearised, the cost without that is estimated so often


def prepare(setup: Setup) -> PreparedMethod:
    """Prepare BNB with all counts guarded, and with the kernels that approximate."""
    network, count, flows = setup.network, setup.tables.counted_end, flow_terms(setup.network)
    layout = Layout(setup, freezes=True, other_rates=[rate for rate, _ in flows])
    pieces = layout.pieces
    equations = lay_out_equations(setup, pieces, layout.rates, flows)
    is_fed = np.isin(range(count), pieces.target[pieces.target != pieces.parent])
    is_fed[[slot for group in layout.groups[: layout.compartments] for slot in group]] = True
    shifting = [setup.slots[name] for c in network.channels if c.shifts for name in c.change]

    def new(run: Run) -> BnbState:
        """Allocate the workspace of exact BNB, and add the state and kernels for leaps."""
        work = layout.new_workspace(run)
        for name in ("guarded", "relevant", "usual_mode", "sampler"):  # each span may change them
            shared = getattr(pieces, name)
            setattr(work.pieces, name, padded_copy(shared, shared.dtype))
        if not work.plan:  # nothing fires
            return work
        formulas, guard = work.pieces.formulas, work.span.guard
        formulas.slots = padded_copy(formulas.slots, np.int32)  # for its totals to be shortened
        step = new_step(new_equations(equations, formulas, work.probe))
        abundant = Abundant(
            equations=step.equations,
            step=step,
            noise=new_noise(step),
            in_box=new_box(formulas, guard.lows, guard.highs, tracks_unresolved=True),
            continuous=ContinuousVariables(),
            has_shifts=np.isin(range(count), shifting),
            sampler=sample_abundant.address,
            **{x: padded_zeros(MAX_VARIABLES) for x in ("applied", "single_variance", "scale")},
            peak=padded_zeros(len(run.values)),
        )
        work.leap, work.fire_batches = handle_request.address, fire_batches.address
        work.leaping = LeapState(
            work=work,
            shared=pieces,
            all_reads=equations.reads,
            abundant=abundant,
            tolerance=setup.options.tolerance,
            least_abundant=setup.options.tolerance**-2,
            accuracy=setup.options.tolerance**2 / 4,
            fixed_step=setup.options.step,
            **{name: padded_zeros(count) for name in ("growth", "inflow", "noise", "total")},
            empty_spans=padded_zeros(count, np.int32),
            is_fed=is_fed,
            **{name: padded_zeros(len(work.mode)) for name in ("propensity", "exposure")},
            may_batch=padded_copy(pieces.usual_mode != CLOSED_FORM, np.int32),
        )
        return work

    def share_flows(work: BnbState, continuous: ContinuousVariables) -> None:
        """Let linearised spans move the continuous variables, if those depend on counts."""
        if work.plan and network.coupled:
            work.leaping.abundant.continuous = continuous

    return PreparedMethod(
        advance, new, audit, load_rate, share_flows=share_flows, share_record=_share_record
    )


def _share_record(work: BnbState, record: Record) -> None:
    """Have a workspace write the record for `sample`, in linearised spans too."""
    share_record(work, record)
    if work.plan:
        abundant = work.leaping.abundant
        abundant.fits_record, abundant.note_span = fits_record.address, note_linearised.address
        abundant.recorded_counts = padded_zeros(len(work.run.values))


@kernel
def _begin_run(leaping: LeapState) -> None:
    """Forget all that the thread's previous run has left."""
    abundant, fired_until = leaping.abundant, leaping.work.span.fired_until
    for piece in range(len(fired_until)):
        fired_until[piece] = 0.0
    for slot in range(len(abundant.peak)):
        abundant.peak[slot] = 0.0
    abundant.streak = abundant.spans_to_wait = abundant.last_wait = 0
    abundant.longest = math.inf


@kernel
def _cost_without(leaping: LeapState, length: float) -> float:
    """Estimate what linearising would save in a unit of time, if spans otherwise have a length."""
    pieces, tables, values = leaping.work.pieces, leaping.work.run.tables, leaping.work.run.values
    cost = 1 / length
    for i in range(pieces.relevant_count):
        piece = pieces.relevant[i]
        channel, propensity = pieces.channel[piece], leaping.propensity[piece]
        pace, is_coupled = 0.0, False  # `pace` is the relative change that limits a batch
        for j in range(tables.change_start[channel], tables.change_start[channel + 1]):
            slot = tables.change_slot[j]
            if values[slot] * leaping.tolerance > 1.0:  # a smaller count is pinned in any case
                is_coupled |= pieces.affects_flows[slot] != 0
                pace = max(pace, propensity / values[slot], abs(leaping.growth[slot]))
        if is_coupled:
            cost += _COUPLED_COST * propensity
        elif pieces.usual_mode[piece] != CLOSED_FORM and is_among_variables(leaping, piece):
            batches = pace / (2 * leaping.tolerance) if pieces.is_linear[piece] else math.inf
            cost += min(_SINGLE_COST * propensity, batches)
    return cost


@kernel_inline
def _cost_of_span(leaping: LeapState) -> float:
    """The cost of a linearised span. That of the other kind grows with the number of pieces."""
    size, pieces = leaping.abundant.equations.size, leaping.work.pieces.relevant_count
    return 1.5 + size * size * size / (20 + 2.5 * pieces)


@kernel
def _is_worth_linearising(leaping: LeapState, left: float) -> bool:
    """Whether to linearise a span of at most `left`. If so, this sets its length."""
    abundant, span, pieces = leaping.abundant, leaping.work.span, leaping.work.pieces
    cost = _cost_of_span(leaping)
    for i in range(pieces.guarded_count):
        span.is_pinned[pieces.guarded[i]] = abundant.has_shifts[pieces.guarded[i]]
    has_rare = abundant.equations.count_size < pieces.guarded_count
    length = slope_limit(leaping, math.inf) if has_rare else math.inf
    # A change in a pinned count ends a span of either kind. A linearised one is then taken again.
    interruptions = 0.0
    for i in range(pieces.guarded_count):
        slot = pieces.guarded[i]
        if span.is_pinned[slot] and abundant.equations.index[slot] < 0:
            interruptions += leaping.noise[slot]
    singles = 0.0  # the firings that only a linearised span must take singly
    for i in range(pieces.relevant_count):
        piece = pieces.relevant[i]
        if loses_closed_form(leaping, piece) and not is_among_variables(leaping, piece):
            singles += leaping.propensity[piece]
    other_cost = abundant.other_cost + interruptions + 1 / left - _SINGLE_COST * singles
    if cost * (2 * interruptions + 1 / min(length, left)) > other_cost:
        return False
    abundant.shortest = cost / other_cost
    if abundant.streak == 0:
        abundant.longest, span.length = math.inf, max(span.length, 16 * abundant.shortest)
    elif abundant.trials == 1:  # the step's error says how long it may be, so lengthen boldly
        span.length *= 2
    length = min(span.length, length, abundant.longest)
    if length < left < 2 * length:  # two equal spans, and not one with a sliver after it
        length = left / 2
    span.length = max(length, abundant.shortest)
    return True


@kernel
def _go_without(leaping: LeapState, has_failed: bool) -> int:
    """Plan the span without linearising it. Returns FIRED if the integrator must step first."""
    work, abundant = leaping.work, leaping.abundant
    release_variables(leaping)
    abundant.streak = 0
    if has_failed:
        abundant.spans_to_wait = abundant.last_wait = min(2 * abundant.last_wait + 1, _MAX_WAIT)
    if abundant.is_for_flows:
        end_step(abundant.continuous)
        abundant.is_for_flows, abundant.spans_to_wait = False, max(abundant.spans_to_wait, 1)
        work.run.fired = -1
        return FIRED
    find_trends(leaping)
    work.span.length = slope_limit(leaping, work.span.length)
    return OK


@kernel
def _limit(leaping: LeapState) -> int:
    """Choose the kind and the length of the next span."""
    work, abundant, continuous = leaping.work, leaping.abundant, leaping.abundant.continuous
    run, span = work.run, work.span
    was_dropped = abundant.is_in_use  # as a span is if something changes just after it began
    release_variables(leaping)
    if span.number == 0:
        _begin_run(leaping)
    # After an event or a dilution, the integrator has taken the continuous variables back.
    abundant.is_for_flows &= continuous.end == math.inf or (was_dropped and span.number > 0)
    if abundant.is_for_flows:
        hold_flows(leaping)
    list_classes_in_use(leaping)
    find_trends(leaping)
    if leaping.fixed_step:
        span.length = leaping.fixed_step
        return OK
    is_due = abundant.streak % _SPANS_PER_ESTIMATE == 0
    length = slope_limit(leaping, math.inf) if is_due else math.inf
    abundant.spans_to_wait -= 1
    # BNB may restart a run that is still at its start, and would then forget a failed attempt.
    is_too_early = len(continuous.slots) > 0 and run.values[NOW] == run.start
    if abundant.spans_to_wait < 0 and not is_too_early and choose_variables(leaping):
        if is_due:
            abundant.other_cost = _cost_without(leaping, length)
        # The integrator's short step must not decide whether to take over from it.
        takes_over = len(continuous.slots) > 0 and not abundant.is_for_flows
        left = (continuous.horizon if takes_over else run.stop) - run.values[NOW]
        if _cost_of_span(leaping) <= abundant.other_cost * left + 1:
            if not _is_worth_linearising(leaping, left):
                return _go_without(leaping, True)
            abundant.trials = 0
            if not takes_over:
                return OK
            release_variables(leaping)
            hold_flows(leaping)
            return STEPPED
        release_variables(leaping)
    if not is_due or abundant.is_for_flows:
        return _go_without(leaping, False)
    abundant.streak, span.length = 0, min(span.length, length)
    return OK


@kernel
def _freeze(leaping: LeapState) -> int:
    """Take the step and the frozen rates of the span on trial."""
    abundant, span = leaping.abundant, leaping.work.span
    if abundant.is_in_use:
        abundant.trials += 1
        is_long = span.trial >= abundant.shortest * (1 - 1e-9)
        if not (is_long and choose_terms(leaping, leaping.work.end - span.start)):
            status = _go_without(leaping, True)
            if status != OK:
                return status
            if span.trial > span.length:
                return RENEW
    freeze_counts(leaping)
    if abundant.is_in_use and not try_step(leaping):
        span.length = abundant.longest
        return RENEW
    freeze_rates(leaping.work)
    return OK


@kernel_entry
@short_loops
def handle_request(leaping: LeapState) -> int:
    """Do what `work.request` asks, as `bnb.state` lists. RENEW means that the span is too long."""
    request, abundant = leaping.work.request, leaping.abundant
    if request == LIMIT:
        return _limit(leaping)
    if request == FREEZE:
        return _freeze(leaping)
    if request == CHOOSE:
        return choose_batches(leaping)
    if request == CHECK:
        if abundant.is_in_use and not (widen_box(leaping) and is_nearly_linear(leaping)):
            return RENEW
        fits = is_in_reach(leaping) if leaping.fixed_step else varies_little(leaping)
        return OK if fits else RENEW
    if request == BEGIN:
        return STEPPED if abundant.is_for_flows else OK
    if request == FINISH:
        if abundant.is_in_use:
            finish_step(leaping)
        return OK
    return follow_dense_output(leaping)
