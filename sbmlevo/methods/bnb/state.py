"""The workspace of BNB, the terms of this folder, and how a class is brought up to date.

- A channel's propensity is a sum of *pieces*, each a per-capita rate times the count of a *parent*.
  A piece without a parent belongs to the slot that always holds 1. Its *role* (see `methods.roles`)
  says what it does, and its *mode* how it is simulated at present.
- A count is *guarded* if a condition or a thinned rate reads it. In `bnb-leap` all counts are.
- A *span* is a step of the method: a stretch of time in which the guarded counts stay in a box (see
  `engine.guard`). They are sampled at its end. Other classes are sampled only when needed.
- A *group* is a set of classes with a sampler of its own: a linear compartment, or one class that
  has inflow or rates that depend on time.

The times of classes, lineages, candidates and spans count from the run's origin, like
`run.elapsed`, as `engine.clock` describes. Those of boxes and panels, which formulas read, count
from 0.
"""

import math

from sbmlevo.engine.bounds import Box
from sbmlevo.engine.classes import Classes, catch_up, shift_times, wait
from sbmlevo.engine.clock import is_too_fast, move_origin
from sbmlevo.engine.guard import Guard
from sbmlevo.engine.quadrature import Panels
from sbmlevo.engine.run import Run
from sbmlevo.engine.status import OK, OVERFLOW
from sbmlevo.methods.roles import BIRTH, DEATH
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.formulas import Formulas
from sbmlevo.native.jit import invoke, kernel, kernel_inline
from sbmlevo.native.structs import Floats, Ints, Longs, Struct
from sbmlevo.sampling.branching import rates_of, store_rates

# The modes: how the firings of a piece are simulated.
CLOSED_FORM = 0  # together, whenever its class is sampled
SCHEDULED = 1  # singly, at its parent's time in the heap; all the parent's rates must be constant
THINNED = 2  # singly, from candidates at a rate that bounds it in the box
BATCHED = 3  # in `bnb-leap`: all of a span's firings at once
LINEARISED = 4  # in `bnb-leap`: by the rate equations, with Gaussian noise

# What BNB asks of `bnb-leap`. For each span: limit its length. For each length that is tried: take
# the rates at its middle, choose its batches, and check that the rates vary little in its box.
# Then: begin the span, sample the count `slot` in it, and finish it.
LIMIT, FREEZE, CHOOSE, CHECK, BEGIN, SAMPLE, FINISH = range(7)

HUGE = 1e150  # its square is finite


class Pieces(Struct):
    """The tables that all runs share. Arrays are by piece unless noted, and sorted by parent.

    A pair such as `read_start` and `reads` holds a list for each index i, which is
    `reads[read_start[i]:read_start[i + 1]]`.
    """

    start: Ints  # by slot: the first piece of which it is the parent
    parent: Ints
    target: Ints  # of an inflow or a conversion; otherwise the parent
    channel: Ints
    role: Ints
    usual_mode: Ints  # its mode unless a span changes that
    formulas: Formulas  # the per-capita rates
    is_linear: Ints  # whether its per-capita rate ignores counts, and it uses up one parent at most
    is_timed: Ints  # whether its rate changes in time between stops
    limits_panels: Ints  # whether a panel of quadrature can be no wider than about 1/rate
    read_start: Ints  # the counts that each formula reads
    reads: Ints
    guarded: Ints  # the slots that are sampled at the end of each span, and kept in a box
    guarded_count: int  # `bnb-leap` shortens this list, and `relevant`, to the classes in use
    is_guarded: Ints  # by slot, like the next
    affects_flows: Ints  # whether the continuous variables must see each change in the count
    relevant: Ints  # the pieces that can be thinned, or that change a guarded slot
    relevant_count: int
    reads_time: bool  # whether one of those does, or a condition on counts
    changer_start: Ints  # by slot: the pieces that change it and that can be in CLOSED_FORM
    changers: Ints
    floor_pieces: Ints  # the pieces that `floors` describes, and the remainder of each
    remainders: Ints
    # The groups:
    group: Ints  # by slot, like the next two; -1 for none
    member_index: Ints  # its position among the members of its group
    sampler: Longs  # the address of the kernel that brings `BnbState.slot` up to date, or 0
    member_start: Ints  # by group, like the next two
    matrix_start: Ints  # where a linear compartment's matrix is in `BnbState.matrices`
    piece_start: Ints  # where its pieces that can be in CLOSED_FORM are in `group_pieces`
    members: Ints
    group_pieces: Ints


class Span(Struct):
    """The present span: a stretch of time in which the guarded counts stay in a box."""

    guard: Guard
    in_box: Box  # the pieces' formulas over that box
    at_probe: Box  # the same formulas at the probe's counts, over the span's time
    length: float  # of the next span to try
    trial: float  # the length on trial, before its end is rounded to a float
    box_length: float  # what `make_box` was last given, for `fit_floors`
    box_width: float
    start: float
    is_tight: bool  # whether small counts had to be followed event by event
    number: int  # of spans so far in this run
    stalls: int  # spans in a row that an unbounded rate made nearly as short as floats allow
    moves: bool  # whether any guarded count has firings in CLOSED_FORM
    batches: int  # the number of BATCHED pieces
    batch_time: float  # when they fire; infinite if they have fired, or there are none
    fired_until: Floats  # by piece: the time that its batches have covered
    # By piece:
    min_rate: Floats  # the bounds on its per-capita rate at the probe
    max_rate: Floats
    # By slot:
    is_followed: Ints  # whether all of its firings are simulated singly
    is_pinned: Ints  # followed, and any change in it ends the span
    may_gain: Floats  # what is left of its allowances, as `boxes` describes
    may_lose: Floats
    in_batch: Ints  # whether a batch changes it
    # The expected rates at which single firings and batches add to it and take from it.
    gain: Floats
    loss: Floats
    turnover: Floats  # the per-capita rate of its CLOSED_FORM pieces
    arrivals: Floats  # the rate at which other parents' CLOSED_FORM pieces add to it
    # The `count` pieces that are thinned:
    candidates: Ints
    count: int
    running: Floats  # the running sum of their upper bounds
    floors: Floats  # their lower bounds
    next_time: float  # of the next candidate
    rejections: int  # of candidates, since the last firing


class BnbState(Struct):
    """The workspace of BNB for one run. The address of a kernel that is not needed is 0."""

    run: Run
    pieces: Pieces
    classes: Classes  # the heap has the classes, and after them each class's separate lineage
    per_capita: Floats  # by piece, like the next
    mode: Ints
    probe: Floats  # the values at which the CLOSED_FORM rates are evaluated
    # When a slow event adds one individual to a class, its lineage can be sampled apart up to the
    # next stop, where it joins the class. If the lineage has a slow event first, it waits in the
    # heap. That needs stops to come no sooner than announced. These three are by slot.
    splits_lineages: Ints  # whether that is allowed
    lineage_since: Floats  # when the lineage in the heap began; infinite if there is none
    joining: Floats  # the individuals that will join at the next stop
    has_conditions: bool  # whether the driver must check conditions after each span
    lists_firings: bool  # whether every firing is recorded
    span: Span
    in_span: bool
    end: float  # of the span
    plan: int  # the address of `plan_span`
    fit_floors: int  # and that of `fit_floors`, if some rate has a floor
    note_firing: int  # and that of `note_firing`, if the run is recorded for `sample`
    slot: int  # the class that a group's sampler is asked for
    panels: Panels  # only if `uses_quadrature`
    uses_quadrature: bool  # whether some rate must be integrated over time, panel by panel
    matrices: Floats  # each linear compartment's last transition matrix, kept for reuse
    matrix_rates: Floats  # by piece: the rate that the matrix was computed for
    matrix_time: Floats  # by group: the time that it covers; NaN if it must not be reused
    scratch: Floats
    leap: int  # the addresses of the two kernels of `bnb-leap`, and their struct
    fire_batches: int
    leaping: Struct
    request: int
    status: int  # why sampling failed


@kernel_inline
def reads_counts(pieces: Pieces, piece: int) -> bool:
    """Whether a piece's rate for one individual depends on counts."""
    return pieces.read_start[piece] < pieces.read_start[piece + 1]


@kernel_inline
def must_thin(work: BnbState, piece: int) -> bool:
    """Whether a CLOSED_FORM piece must be thinned in this span, as it changes a followed count."""
    parent, target = work.pieces.parent[piece], work.pieces.target[piece]
    followed = work.span.is_followed
    return work.mode[piece] == CLOSED_FORM and followed[parent] + followed[target] > 0


@kernel
def can_move(work: BnbState, group: int) -> bool:
    """Whether a guarded group has, or may get in the span, an individual that its rates act on."""
    pieces = work.pieces
    for i in range(pieces.piece_start[group], pieces.piece_start[group + 1]):
        piece, parent = pieces.group_pieces[i], pieces.parent[pieces.group_pieces[i]]
        has_rate = pieces.is_timed[piece] or work.per_capita[piece] > 0.0
        if has_rate and work.run.values[parent] + work.span.gain[parent] > 0.0:
            return True
    return False


@kernel
def set_rates(work: BnbState, slot: int) -> None:
    """Work out a class's constants from the modes and rates of its pieces."""
    pieces = work.pieces
    birth = death = slow = 0.0
    for piece in range(pieces.start[slot], pieces.start[slot + 1]):
        rate, role = work.per_capita[piece], pieces.role[piece]
        if work.mode[piece] == SCHEDULED:
            slow += rate
        elif work.mode[piece] == CLOSED_FORM and not pieces.is_timed[piece]:
            birth += rate * (role == BIRTH)
            death += rate * (role == DEATH)
    store_rates(work.classes.rates, slot, birth, death, slow)


@kernel
def overflow(work: BnbState, slot: int) -> bool:
    """Record that a count has overflowed, and return False for the caller to pass on.

    The culprit is the class's births, or else a channel that adds to it.
    """
    run, tables, pieces = work.run, work.run.tables, work.pieces
    for channel in range(len(tables.kind) - 1, -1, -1):
        for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
            if tables.change_slot[i] == slot and tables.change_step[i] > 0.0:
                run.culprit = channel
    for piece in range(pieces.start[slot], pieces.start[slot + 1]):
        if pieces.role[piece] == BIRTH and (work.per_capita[piece] > 0.0 or pieces.is_timed[piece]):
            run.culprit = pieces.channel[piece]
    work.status = OVERFLOW
    return False


@kernel_inline
def update(work: BnbState, slot: int) -> bool:
    """Sample a class at the run's time. On failure, returns False and sets `work.status`."""
    now, sampler = work.run.elapsed, work.pieces.sampler[slot]
    if sampler:
        work.slot = slot
        return work.classes.known_at[slot] == now or invoke(sampler, work) == OK
    return catch_up(work.classes, slot, now) or overflow(work, slot)


@kernel
def _move_origin(work: BnbState, rate: float) -> None:
    """Move the run's origin up to the present, and shift every time that counts from it."""
    run, span = work.run, work.span
    ends_at_stop = work.end == run.stop - run.origin  # it must stay exactly there
    shift = move_origin(run, rate)
    shift_times(work.classes, shift)
    work.end = run.stop - run.origin if ends_at_stop else work.end - shift
    span.start -= shift
    span.next_time -= shift
    span.batch_time -= shift
    for piece in range(len(span.fired_until)):
        span.fired_until[piece] -= shift
    for slot in range(len(work.lineage_since)):
        work.lineage_since[slot] -= shift
    work.run.budget -= len(work.lineage_since) // 4


@kernel_inline
def resolve_waits(work: BnbState, rate: float) -> None:
    """Move the origin if waits at a rate would lose digits. This may change `run.elapsed`."""
    if is_too_fast(rate, work.run.elapsed):
        _move_origin(work, rate)


@kernel_inline
def resolve_class(work: BnbState, slot: int, size: float) -> None:
    """Move the origin if the wait for a slow event among `size` individuals would lose digits."""
    rates = rates_of(work.classes.rates, slot)
    resolve_waits(work, rates.slow * size + rates.R)


@kernel_inline
def reschedule(work: BnbState, slot: int) -> None:
    """Draw when a class is next due."""
    resolve_class(work, slot, work.run.values[slot])
    wait(work.classes, slot, work.run.elapsed)


@kernel_inline
def add(work: BnbState, slot: int, number: float) -> bool:
    """Add to a class that is up to date. Returns False if the count overflows."""
    if not number <= MAX_COUNT - work.run.values[slot]:
        return overflow(work, slot)
    work.run.values[slot] += number
    return True


@kernel_inline
def charge(work: BnbState, slot: int, number: float) -> None:
    """Deduct a change from a count's allowances, and end the span if one is used up."""
    span = work.span
    span.may_gain[slot] -= number
    span.may_lose[slot] += number
    if min(span.may_gain[slot], span.may_lose[slot]) < 0.0:
        work.end = work.run.elapsed


@kernel_inline
def ask_leap(work: BnbState, request: int) -> int:
    """Pass a request to `bnb-leap`, if that is the method, and return its status."""
    if not work.leap:
        return OK
    work.request = request
    return invoke(work.leap, work.leaping)


@kernel_inline
def is_shortest(work: BnbState) -> bool:
    """Whether the span on trial cannot be shortened. Panels reach from one float to another."""
    box = work.span.in_box
    return work.uses_quadrature and box.end == box.start


@kernel_inline
def is_finite(rate: float) -> bool:
    """Whether BNB can work with a rate."""
    return rate < HUGE and rate > -math.inf
