"""Runs of the direct method in vector lanes.

Each lane has a job of its own, which the ordinary driver runs. A lane takes over the plain
firings, and the output rows between them. For all else it gives the run back: an event, the end of
a window, a candidate that may be rejected, a rate that is not finite. Between two calls all runs
are with their jobs.
"""

from typing import Any

from llvmlite import ir

from sbmlevo.engine.driver import AFTER_FIRING, NEW, Job, next_interruption, record
from sbmlevo.engine.run import ALONE, HAND_OVER, ONE_DRAW
from sbmlevo.engine.status import DECLINED, OK, PAUSED, QUEUE_FULL
from sbmlevo.engine.tables import FIRST, NOW
from sbmlevo.methods.lanes.code import (
    CHANGED,
    CLOCK,
    COUNTS,
    DOUBTFUL,
    DUE,
    LIMIT,
    LIVE,
    NEXT_STOP,
    STREAM,
    TIME,
)
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import emitted, invoke, kernel, kernel_entry, kernel_inline
from sbmlevo.native.llvm import BYTE_POINTER, WORD
from sbmlevo.native.structs import Floats, Ints, Longs, Struct

# What an input is: of a slot, of a channel (the next two), of an event, of a test of the time.
VALUE, FACTOR, SURE_SHARE, TRIGGER, TEST = range(5)


class Lanes(Struct):
    """The lanes of one thread. `words` is `memory`, seen as whole numbers."""

    jobs: Longs  # by lane, like the next two
    began: Longs  # the clock when the lane took over
    interruption: Floats
    drive: int
    function: int
    service: int
    memory: Floats
    words: Longs
    control: Longs
    copy: int  # the rows from the state to its copy
    input_kind: Ints
    input_index: Ints
    largest_step: float
    count: int  # of runs; after a failure, the number of the run that failed
    taken: int
    failure: int
    needs_room: bool


@emitted
def _job_at(builder: Any, address: int) -> Job:
    return builder.inttoptr(address, BYTE_POINTER)


@emitted
def _lowest_bit(builder: Any, word: int) -> int:
    return builder.cttz(word, ir.IntType(1)(1))


@kernel_inline
def _input(job: Job, kind: int, index: int) -> float:
    run = job.run
    if kind == VALUE:
        return run.values[index]
    if kind == FACTOR:
        return run.factors[index]
    if kind == SURE_SHARE:
        least = run.floors[index]
        return least / run.factors[index] * (1 - 1e-9) if least > 0.0 else 0.0
    return job.agenda.holds[index] * 1.0 if kind == TRIGGER else job.agenda.alarms.holds[index]


@kernel
def _take_over(lanes: Lanes, lane: int) -> bool:
    """Move a run into its lane, unless a count could overflow there."""
    job, width, memory = _job_at(lanes.jobs[lane]), len(lanes.jobs), lanes.memory
    run, stream, at = job.run, job.run.stream, STREAM * width + lane
    room = MAX_COUNT - max(lanes.control[LIMIT] - lanes.control[CLOCK], 1) * lanes.largest_step
    for slot in range(FIRST, run.tables.counted_end):
        if not run.values[slot] < room:
            return False
        memory[(COUNTS + slot - FIRST) * width + lane] = run.values[slot]
    lanes.words[at], lanes.words[at + width] = stream.s0, stream.s1
    lanes.words[at + 2 * width], lanes.words[at + 3 * width] = stream.s2, stream.s3
    memory[TIME * width + lane], memory[NEXT_STOP * width + lane] = run.values[NOW], run.stop
    at = (STREAM + 2 * lanes.copy) * width + lane
    for i in range(len(lanes.input_kind)):
        memory[at + i * width] = _input(job, lanes.input_kind[i], lanes.input_index[i])
    lanes.began[lane], lanes.interruption[lane] = lanes.control[CLOCK], next_interruption(job)
    lanes.control[LIVE] |= 1 << lane
    return True


@kernel_inline
def _copy_counts(lanes: Lanes, job: Job, at: int) -> None:
    for slot in range(FIRST, job.run.tables.counted_end):
        job.run.values[slot] = lanes.memory[at + (COUNTS + slot - FIRST) * len(lanes.jobs)]


@kernel
def _give_back(lanes: Lanes, lane: int, undone: int) -> None:
    """Return a run to its job, with the last step `undone` (1) or not (0)."""
    job, width = _job_at(lanes.jobs[lane]), len(lanes.jobs)
    stream, at = job.run.stream, undone * lanes.copy * width + lane
    _copy_counts(lanes, job, at)
    job.run.values[NOW] = lanes.memory[at + TIME * width]
    at += STREAM * width
    stream.s0, stream.s1 = lanes.words[at], lanes.words[at + width]
    stream.s2, stream.s3 = lanes.words[at + 2 * width], lanes.words[at + 3 * width]
    job.run.steps += lanes.control[CLOCK] - undone - lanes.began[lane]
    lanes.control[LIVE] &= ~(1 << lane)


@kernel
def _drive(lanes: Lanes, lane: int) -> None:
    """Go on with a lane's job, and the runs after it, until the lane can take over."""
    job, control = _job_at(lanes.jobs[lane]), lanes.control
    while True:
        if job.done == job.count and lanes.taken < lanes.count:
            job.done, job.count, job.phase = lanes.taken, lanes.taken + 1, NEW
            job.run.lanes = HAND_OVER
            lanes.taken += 1
        if job.done >= min(job.count, lanes.count):
            return
        job.run.budget = budget = control[LIMIT] - control[CLOCK]
        status = invoke(lanes.drive, job)
        control[LIMIT] -= (budget - job.run.budget + 1) // 2
        if status == DECLINED:
            if _take_over(lanes, lane):
                return
            job.run.lanes = ALONE
        elif status == QUEUE_FULL:
            lanes.needs_room, control[LIMIT] = True, control[CLOCK]
            return
        elif status == PAUSED:
            return
        elif status != OK:  # the runs before this one go on, since the first failure is reported
            lanes.count, lanes.failure = job.done, status
            control[LIMIT] = control[CLOCK]


@kernel_entry
def serve(lanes: Lanes) -> int:
    """Attend to the lanes that are due."""
    width, memory, control = len(lanes.jobs), lanes.memory, lanes.control
    due = control[DUE]
    while due:
        lane = _lowest_bit(due)
        due &= due - 1
        job = _job_at(lanes.jobs[lane])
        if not (control[CHANGED] | control[DOUBTFUL]) >> lane & 1:
            firing, interruption = memory[TIME * width + lane], lanes.interruption[lane]
            _copy_counts(lanes, job, lanes.copy * width + lane)
            time = job.times[job.row]
            while time <= firing and time < interruption and job.row < len(job.times) - 1:
                job.run.values[NOW] = time
                record(job)
                control[LIMIT] -= 1
                time = job.times[job.row]
            memory[NEXT_STOP * width + lane] = min(time, interruption)
            if firing < min(time, interruption):
                continue
        _give_back(lanes, lane, 1)
        if control[CHANGED] >> lane & 1:
            job.phase = AFTER_FIRING
        else:
            job.run.lanes = ONE_DRAW
        _drive(lanes, lane)
    if not control[LIVE]:
        control[LIMIT] = control[CLOCK]
    return OK


@emitted
def _step(
    builder: Any, function: int, memory: Floats, control: Longs, service: int, lanes: Struct
) -> int:
    arguments: list[Any] = [
        builder.extract_value(memory, 0),
        builder.extract_value(control, 0),
        service,
        lanes,
    ]
    kind = ir.FunctionType(WORD, [arguments[0].type, arguments[1].type, WORD, BYTE_POINTER])
    return builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)


@kernel_entry
def drive_lanes(lanes: Lanes) -> int:
    """Go on with the runs, as `drive` does, for the steps up to the control block's LIMIT."""
    control, is_done = lanes.control, True
    control[CLOCK], lanes.needs_room = 0, False
    for lane in range(len(lanes.jobs)):
        run = _job_at(lanes.jobs[lane]).run
        run.lanes = run.lanes if run.lanes != ALONE else HAND_OVER
        _drive(lanes, lane)
    if control[LIVE]:
        control[LIMIT] = max(control[LIMIT], 1)
        _step(lanes.function, lanes.memory, control, lanes.service, lanes)
    for lane in range(len(lanes.jobs)):
        job = _job_at(lanes.jobs[lane])
        if control[LIVE] >> lane & 1:
            _give_back(lanes, lane, 0)
            job.phase = AFTER_FIRING  # no lane has looked at the conditions since its last one
        is_done &= job.done >= min(job.count, lanes.count)
    if lanes.needs_room:
        return QUEUE_FULL
    return lanes.failure if is_done and lanes.taken >= lanes.count else PAUSED
