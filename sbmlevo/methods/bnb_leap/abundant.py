"""Linearised spans, in which the abundant counts follow the linear noise approximation.

The *variables* of such a span are the counts of at least 1/tolerance², and the continuous variables
if those depend on counts. A piece is LINEARISED if it is frequent, and its parent and all that it
changes are variables. Those pieces make up the rate equations, of which the span is one step.

To the rest of BNB, an abundant count is a class whose sampler reads the step's dense output. So the
mutations that it gives rise to are still single events, and the rare classes are sampled exactly,
at the rates of the span's mean state. The noise is added when the span ends.

The continuous variables normally belong to the driver's integrator, and each firing that affects
them ends its step. While spans are linearised, this module writes their dense output instead.
"""

import math

import numpy as np

from sbmlevo.engine.clock import time_at
from sbmlevo.engine.continuous.variables import end_step
from sbmlevo.engine.run import is_blocked
from sbmlevo.engine.status import OK
from sbmlevo.engine.tables import NOW, ONE
from sbmlevo.methods.bnb.state import CLOSED_FORM, LINEARISED, SAMPLE, THINNED, BnbState, ask_leap
from sbmlevo.methods.bnb_leap.accuracy import excess_length
from sbmlevo.methods.bnb_leap.linear_noise import draw_change, find_covariance
from sbmlevo.methods.bnb_leap.rate_equations import ABSENT
from sbmlevo.methods.bnb_leap.rosenbrock import change_at, take_step
from sbmlevo.methods.bnb_leap.state import LeapState
from sbmlevo.methods.roles import MAX_VARIABLES
from sbmlevo.model.dense_output import DEGREE
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline


@kernel_inline
def _take_group(leaping: LeapState, slot: int) -> None:
    """Switch off the sampler of a count's group, since that would sample the count too."""
    pieces, group = leaping.work.pieces, leaping.work.pieces.group[slot]
    if group >= 0:
        for i in range(pieces.member_start[group], pieces.member_start[group + 1]):
            pieces.sampler[pieces.members[i]] = 0


@kernel_inline
def loses_closed_form(leaping: LeapState, piece: int) -> bool:
    """Whether a piece is normally in CLOSED_FORM, but changes a variable or one of its group."""
    shared, target = leaping.shared, leaping.shared.target[piece]
    is_taken = leaping.work.pieces.sampler[target] != shared.sampler[target]
    is_taken |= leaping.abundant.equations.index[target] != ABSENT
    return shared.usual_mode[piece] == CLOSED_FORM and is_taken


@kernel
def choose_variables(leaping: LeapState) -> bool:
    """List the variables for a linearised span. Returns False if there are none, or too many."""
    equations, pieces = leaping.abundant.equations, leaping.work.pieces
    flows, size = leaping.abundant.continuous.slots, 0
    if len(flows) > MAX_VARIABLES:
        return False
    for i in range(pieces.guarded_count):
        if leaping.work.run.values[pieces.guarded[i]] >= leaping.least_abundant:
            if size + len(flows) == MAX_VARIABLES:  # then only the continuous variables are taken
                size = 0
                break
            equations.slots[size] = pieces.guarded[i]
            size += 1
    for i in range(len(flows)):
        equations.slots[size + i] = flows[i]
    equations.count_size, equations.size = size, size + len(flows)
    for i in range(equations.size):
        equations.index[equations.slots[i]] = i
    for i in range(size):
        _take_group(leaping, equations.slots[i])
    leaping.abundant.is_in_use = equations.size > 0
    return leaping.abundant.is_in_use


@kernel
def release_variables(leaping: LeapState) -> None:
    """Give the classes and pieces of a linearised span their usual samplers and modes again."""
    equations, pieces, shared = leaping.abundant.equations, leaping.work.pieces, leaping.shared
    if not leaping.abundant.is_in_use:
        return
    for i in range(equations.size):
        equations.index[equations.slots[i]] = ABSENT
    for i in range(pieces.guarded_count):
        pieces.sampler[pieces.guarded[i]] = shared.sampler[pieces.guarded[i]]
    for i in range(pieces.relevant_count):
        piece = pieces.relevant[i]
        pieces.usual_mode[piece] = shared.usual_mode[piece]
        leaping.may_batch[piece] = shared.usual_mode[piece] != CLOSED_FORM
    leaping.abundant.is_in_use = False


@kernel_inline
def is_among_variables(leaping: LeapState, piece: int) -> bool:
    """Whether a piece's parent, if it has one, and all that it changes are variables."""
    equations = leaping.abundant.equations
    parent = equations.parent[piece]
    if not equations.has_fixed_entries[piece] or (
        parent != ONE and equations.index[parent] == ABSENT
    ):
        return False
    for entry in range(equations.entry_start[piece], equations.entry_start[piece + 1]):
        if equations.index[equations.entry_slot[entry]] == ABSENT:
            return False
    return True


@kernel
def _pin_needs(leaping: LeapState, piece: int) -> bool:
    """Let any change in a rare reactant of a piece end the span. Returns whether it can fire."""
    run, channel = leaping.work.run, leaping.work.pieces.channel[piece]
    for i in range(run.tables.need_start[channel], run.tables.need_start[channel + 1]):
        if leaping.abundant.equations.index[run.tables.need_slot[i]] == ABSENT:
            leaping.work.span.is_pinned[run.tables.need_slot[i]] = True
    return not is_blocked(run.tables, channel, run.values)


@kernel
def choose_terms(leaping: LeapState, length: float) -> bool:
    """Set the mode of each piece for a span of some length. Returns whether there are any terms.

    A piece with under 1/tolerance firings is too rare for Gaussian noise, and fires singly.
    """
    abundant, pieces, equations = leaping.abundant, leaping.work.pieces, leaping.abundant.equations
    index, count = equations.index, 0
    for i in range(equations.size):
        equations.drift[i] = abundant.single_variance[i] = 0.0
    for i in range(pieces.relevant_count):
        piece = pieces.relevant[i]
        parent, mode = pieces.parent[piece], leaping.shared.usual_mode[piece]
        propensity, is_inside = leaping.propensity[piece], is_among_variables(leaping, piece)
        if parent == ONE and is_inside and not _pin_needs(leaping, piece):
            propensity = 0.0
        leaping.may_batch[piece] = mode != CLOSED_FORM and not is_inside
        if is_inside and propensity * length * leaping.tolerance >= 1.0:
            pieces.usual_mode[piece], equations.terms[count] = LINEARISED, piece
            count += 1
            continue
        # The count of an abundant parent varies in the span, so its waiting time is not known.
        is_thinned = index[parent] != ABSENT or loses_closed_form(leaping, piece)
        pieces.usual_mode[piece] = THINNED if is_thinned else mode
        for entry in range(equations.entry_start[piece], equations.entry_start[piece + 1]):
            variable, size = index[equations.entry_slot[entry]], equations.entry_size[entry]
            if ABSENT < variable < equations.count_size:
                equations.drift[variable] += size * propensity
                abundant.single_variance[variable] += size * size * propensity
    for term in range(equations.piece_count, len(equations.parent)):
        equations.terms[count] = term
        count += 1
    equations.term_count = count
    return count > 0


@kernel
def _share_dense_output(leaping: LeapState) -> None:
    """Copy the continuous variables and their dense output to where rates and bounds read them."""
    work, continuous = leaping.work, leaping.abundant.continuous
    values, guard, count = work.run.values, work.span.guard, len(continuous.slots)
    for i in range(count + 2 + count * DEGREE):
        slot = continuous.slots[i] if i < count else continuous.since + i - count
        work.probe[slot] = guard.lows[slot] = guard.highs[slot] = values[slot]


@kernel
def hold_flows(leaping: LeapState) -> None:
    """Keep the continuous variables constant from now on, so that the integrator takes no step."""
    continuous = leaping.abundant.continuous
    end_step(continuous)
    continuous.end, leaping.abundant.is_for_flows = math.inf, True
    _share_dense_output(leaping)


@kernel
def _publish(leaping: LeapState) -> None:
    """Make the step the dense output of the continuous variables."""
    work, step, continuous = leaping.work, leaping.abundant.step, leaping.abundant.continuous
    run, first = work.run, step.equations.count_size
    run.values[continuous.since], run.values[continuous.since + 1] = step.time, 1 / step.length
    for flow in range(len(continuous.slots)):
        i, at = first + flow, continuous.since + 2 + flow * DEGREE
        run.values[at] = step.change[i] + step.quadratic[i]
        run.values[at + 1] = step.cubic[i] - step.quadratic[i]
        run.values[at + 2] = -step.cubic[i]
    continuous.end = time_at(run, work.end) if work.end < run.stop - run.origin else run.stop
    _share_dense_output(leaping)


@kernel
def _solve(leaping: LeapState, length: float, last_time: float) -> None:
    """Take the step from the span's start for some length, and find its covariance."""
    work, step, continuous = leaping.work, leaping.abundant.step, leaping.abundant.continuous
    for i in range(len(continuous.slots) * DEGREE):  # the stages set the variables themselves
        work.probe[continuous.since + 2 + i] = 0.0
    step.length, step.last_time, size = length, last_time, step.equations.size
    take_step(step)
    find_covariance(leaping.abundant.noise, leaping.tolerance)
    work.probe[NOW] = step.time
    work.run.budget -= 8 + 2 * step.equations.term_count + size * size * size // 4


@kernel
def try_step(leaping: LeapState) -> bool:
    """Integrate over the span on trial, and return whether that is accurate enough.

    If it is, the abundant counts get their sampler, and the probe moves to their mean.
    """
    work, abundant, step = leaping.work, leaping.abundant, leaping.abundant.step
    equations, values, length = step.equations, work.run.values, work.end - work.span.start
    for i in range(equations.size):
        slot = equations.slots[i]
        step.start[i], abundant.applied[i] = values[slot], 0.0
        abundant.peak[slot] = max(abundant.peak[slot], abs(values[slot]))
        step.shifts[i] = 1e-7 * max(abs(values[slot]), 1e-6 * abundant.peak[slot], 1e-30)
    step.time, abundant.recorded_until = values[NOW], 0.0
    _solve(leaping, length, work.span.in_box.end)
    excess = excess_length(leaping)
    allowed = length * max(0.9 / excess, 0.1)
    # A span that ended early for another reason says little about how long the next may be.
    abundant.longest = allowed if excess > 0.25 else max(abundant.longest, 3.6 * length)
    if excess > 1.0:
        return False
    for i in range(equations.count_size):
        slot = equations.slots[i]
        mean_change = step.change[i] / 2 + step.quadratic[i] / 6 + step.cubic[i] / 12
        work.probe[slot], work.pieces.sampler[slot] = step.start[i] + mean_change, abundant.sampler
    if len(abundant.continuous.slots):
        _publish(leaping)
    return not abundant.fits_record or invoke(abundant.fits_record, leaping) != 0


@kernel_entry
def sample_abundant(work: BnbState) -> int:
    """The sampler of an abundant count, which passes the call on to `follow_dense_output`."""
    return ask_leap(work, SAMPLE)


@kernel
def follow_dense_output(leaping: LeapState) -> int:
    """Move the abundant count `work.slot` along the step, to the run's time."""
    work, abundant, step = leaping.work, leaping.abundant, leaping.abundant.step
    i, elapsed = step.equations.index[work.slot], work.run.elapsed - work.span.start
    change = change_at(step, i, elapsed / step.length) - step.equations.drift[i] * elapsed
    change = np.floor(change + 0.5)
    work.run.values[work.slot] += change - abundant.applied[i]
    abundant.applied[i], work.classes.known_at[work.slot] = change, work.run.elapsed
    return invoke(abundant.note_span, leaping) if abundant.note_span else OK


@kernel
def finish_step(leaping: LeapState) -> None:
    """At the end of a linearised span, give each variable its value, with the noise."""
    work, abundant, step = leaping.work, leaping.abundant, leaping.abundant.step
    run, equations, continuous = work.run, step.equations, abundant.continuous
    length = run.elapsed - work.span.start
    if length < step.length * (1 - 1e-9):  # something ended the span early
        _solve(leaping, max(length, 0.0), min(run.values[NOW], step.last_time))
    draw_change(abundant.noise, run.stream)
    for i in range(equations.count_size):
        run.values[equations.slots[i]] += abundant.noise.change[i] - abundant.applied[i]
    if len(continuous.slots):
        end_step(continuous)
        for i in range(equations.count_size, equations.size):
            run.values[equations.slots[i]] = step.start[i] + abundant.noise.change[i]
        hold_flows(leaping)
        if (
            run.fired >= 0
            and continuous.shift_start[run.fired + 1] == continuous.shift_start[run.fired]
        ):
            run.fired = -1  # or the driver would take the variables back for the integrator
    abundant.streak, abundant.last_wait = abundant.streak + 1, 0
    release_variables(leaping)
