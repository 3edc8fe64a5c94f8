"""The loop around every method, which does all that methods have in common.

`simulation` calls `drive` on a job. For each run, the driver sets `run.stop` to the next time at
which something is due, and has the method advance to there. At that stop it dilutes, executes
events, records output, and renews the integrator's step and the window of time, as needed.

A *stop* is such a scheduled halt, after which the run goes on. The user's *stop condition*,
`until`, is another thing: it ends the run, and `STOPPED` and `stop_times` refer to it. *Dilution*
is serial passage: as in a laboratory culture, only a random sample of the individuals is kept.
"""

import math

from sbmlevo.engine.continuous.variables import ContinuousVariables, follow_firing
from sbmlevo.engine.dilution import Culture, plan_check
from sbmlevo.engine.events.queue import FIND_ROOTS, RESET, SETTLE, TEST_CONDITIONS, EventQueue
from sbmlevo.engine.extinction import awaits_condition, can_fire, is_empty
from sbmlevo.engine.run import Run
from sbmlevo.engine.status import (
    CULTURE_FULL,
    FIRED,
    OK,
    PAUSED,
    RENEW,
    ROWS_FULL,
    STEPPED,
    STOPPED,
)
from sbmlevo.engine.tables import NOW
from sbmlevo.engine.windows import Windows
from sbmlevo.native.formulas import Formulas, value_of
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline
from sbmlevo.native.structs import Floats, Ints, Struct
from sbmlevo.sampling.streams import start_stream

# The phases of a run: what the driver must do with it when it is next called.
NEW, AT_STOP, AFTER_FIRING, MOVING = range(4)

RUN_OVER = STOPPED  # the status of a run that has ended, at its last time or by the stop condition


class Job(Struct):
    """A range of runs, the workspaces for them, and the arrays for their output.

    Each part, such as events or dilution, is the address of a kernel and the struct that it takes.
    The address is 0 if the model does not need that part.
    """

    run: Run
    advance: int  # the method's entry, and its struct
    work: Struct
    handle_events: int
    event_queue: EventQueue
    open_window: int
    windows: Windows
    dilute: int
    culture: Culture
    step_integrator: int
    integrator: Struct
    continuous: ContinuousVariables
    note_firing: int  # for `sample`, with a method that returns after each firing
    record: Struct
    outputs: Formulas  # the formulas of the `computed` columns
    output_slots: Ints  # what to copy for each column; the time stands in for a formula
    computed: Ints  # the columns that are formulas
    counts_transfers: bool  # whether the last column is the number of transfers
    times: Floats
    every_firing: bool  # then `times` receives the times, and the run goes on to `t_end`
    t_end: float
    data: Floats  # runs x times x columns
    stop_times: Floats  # by run: when the stop condition ended it
    first: int  # the number of the first run, which selects its random stream
    count: int  # of runs
    done: int  # the runs that are finished
    row: int  # the next row of output
    phase: int


@kernel_inline
def _ask(job: Job, request: int) -> int:
    """Pass a request to the event queue, if there is one, and return its status."""
    if not job.handle_events:
        return OK
    job.event_queue.request = request
    return invoke(job.handle_events, job.event_queue)


@kernel_inline
def record(job: Job) -> None:
    """Write the run's values to its next row."""
    values, columns = job.run.values, len(job.output_slots)
    offset = (job.done * len(job.times) + job.row) * columns
    for column in range(columns):
        job.data[offset + column] = values[job.output_slots[column]]
    for i in range(len(job.computed)):
        job.data[offset + job.computed[i]] = value_of(job.outputs, i, values)
    if job.counts_transfers:
        job.data[offset + columns - 1] = job.culture.protocol.checks  # transfers so far
    if job.every_firing:
        job.times[job.row] = values[NOW]
    job.row += 1
    job.run.budget -= 1 + columns // 8  # copying 8 numbers is counted as one firing


@kernel_inline
def next_interruption(job: Job) -> float:
    """The time of the next stop that is for more than output."""
    step_end, dilution = job.continuous.end, job.culture.protocol.next_time
    return min(job.event_queue.next_time, job.windows.end, dilution, step_end)


@kernel
def _begin(job: Job) -> int:
    """Reset the job's workspaces for its next run."""
    run = job.run
    start_stream(run.stream, job.first + job.done)
    for slot in range(len(run.values)):
        run.values[slot] = run.tables.start[slot]
    # Methods keep the time as origin + elapsed, so that round-off loses no tiny wait (`clock`).
    run.values[NOW] = run.elapsed = run.start
    run.origin = 0.0
    run.budget -= len(run.factors) // 4  # setting up 4 channels is counted as one firing
    run.stale = True
    job.row = 0
    # `stalls` counts windows in a row that hardly advance the time; too many fail the run.
    job.windows.width, job.windows.stalls = 1.0, 0
    job.event_queue.next_time = job.windows.end = math.inf
    plan_check(job.culture.protocol, 0)  # schedule the first time at which a dilution may be due
    job.continuous.end = run.start if job.step_integrator else math.inf
    job.continuous.is_new_run, run.fired = True, -1
    return _ask(job, RESET)


@kernel
def _dilute(job: Job) -> None:
    """Dilute if the protocol calls for it, and then mark what depends on the counts as stale."""
    if invoke(job.dilute, job.culture):
        job.run.stale = job.event_queue.changed = job.event_queue.roots_are_stale = True
        job.continuous.end = job.run.values[NOW] if job.step_integrator else math.inf


@kernel
def _handle_stop(job: Job) -> int:
    """At a stop, dilute, execute events and record output. Returns RUN_OVER if the run ends."""
    now = job.run.values[NOW]
    if job.culture.protocol.next_time <= now:
        _dilute(job)
    status = _ask(job, SETTLE)
    while status == CULTURE_FULL:
        _dilute(job)
        status = _ask(job, SETTLE) if job.run.budget > 0 else PAUSED
    if status != OK and status != STOPPED:
        return status
    has_met_until = status == STOPPED
    if has_met_until:
        job.stop_times[job.done] = now
    if job.every_firing:
        over = has_met_until or now >= job.t_end
        if job.row == 0 or job.event_queue.changed or (over and job.times[job.row - 1] < now):
            record(job)
        job.event_queue.changed = False
        return RUN_OVER if over else OK
    # A run that met the stop condition keeps its last state.
    while job.row < len(job.times) and (job.times[job.row] <= now or has_met_until):
        record(job)
    return RUN_OVER if job.row == len(job.times) else OK


@kernel_inline
def _next_output(job: Job) -> float:
    return job.t_end if job.every_firing else job.times[job.row]


@kernel
def _has_died_out(job: Job) -> bool:
    """Whether nothing but the time can change any more. The whole state must be up to date."""
    if job.step_integrator or can_fire(job.run, job.event_queue.next_time < math.inf):
        return False
    return is_empty(job.culture) and not (job.handle_events and awaits_condition(job.event_queue))


@kernel
def _continue_run(job: Job) -> int:
    """Go on with the present run until it ends (RUN_OVER), fails, or must pause.

    Each turn of the loop first handles what made the method return: a firing that must be looked
    at, or a stop (an output time, an event, a dilution, or the end of a window or of an integrator
    step). It then sets the next stop, and lets the method advance towards it.
    """
    run = job.run
    while run.budget > 0:
        if job.every_firing and job.row == len(job.times):
            return ROWS_FULL
        if job.phase == AFTER_FIRING:
            if job.step_integrator and run.fired >= 0 and job.continuous.is_coupled[run.fired]:
                follow_firing(job.continuous, run.fired)
            if job.note_firing and run.fired >= 0:
                invoke(job.note_firing, job.record)
            run.fired = -1
            if job.every_firing:
                record(job)
            status = _ask(job, TEST_CONDITIONS)
        elif job.phase == AT_STOP:
            status = _handle_stop(job)
            if status == OK and job.continuous.end <= run.values[NOW]:
                status = invoke(job.step_integrator, job.integrator)
                if status == OK:
                    status = _ask(job, FIND_ROOTS)
            if status == OK and next_interruption(job) < _next_output(job) and _has_died_out(job):
                # Nothing can happen any more, so skip the stops before the next output time.
                run.values[NOW], run.stale = _next_output(job), True
                job.culture.protocol.next_time = math.inf
                continue
        else:
            status = OK
        if status != OK:
            return status
        job.phase = MOVING
        # Rates that depend on time need a window, over which they have upper bounds.
        is_open = run.values[NOW] < job.windows.end and not run.stale
        if job.open_window and not is_open and run.values[NOW] < job.continuous.end:
            job.windows.limit = job.continuous.end
            status = invoke(job.open_window, job.windows)
            if status != OK:
                return status
        run.stop = min(_next_output(job), next_interruption(job))
        run.budget -= 1
        status = invoke(job.advance, job.work)
        if status == OK:
            job.phase = AT_STOP
        elif status == FIRED:
            job.phase = AFTER_FIRING
        elif status == RENEW:  # too many candidates were rejected: narrow the window
            job.windows.width /= 4
            run.stale = True
        elif status == STEPPED:
            status = _ask(job, FIND_ROOTS)
            if status != OK:
                return status
        else:
            return status
    return PAUSED


@kernel_entry
def drive(job: Job) -> int:
    """Go on with a job. OK means that all of its runs are done."""
    while job.done < job.count:
        if job.phase == NEW:
            job.phase, status = AT_STOP, _begin(job)
            if status != OK:
                return status
        status = _continue_run(job)
        if status != RUN_OVER:
            return status
        job.done += 1
        job.phase = NEW
    return OK
