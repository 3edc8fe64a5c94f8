"""Runs of the direct method in vector lanes: each lane records and refills by itself.

Anything unusual (a rate that is not finite, a count near 2^53) is left to the scalar kernel.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from sbmlevo.engine.driver import Job, record
from sbmlevo.engine.status import DECLINED, OK, PAUSED, STOPPED
from sbmlevo.engine.tables import FIRST, NOW, PAIR, Tables, slots_of
from sbmlevo.methods.lanes.code import (
    BUDGET,
    COUNTS,
    DUE,
    LIVE,
    NEXT_OUTPUT,
    STREAM,
    TARGET,
    TIME,
    TOTAL,
    ChannelShape,
    generate,
)
from sbmlevo.methods.setup import Setup
from sbmlevo.model.network import MAX_COUNT, Network
from sbmlevo.native.jit import emitted, kernel, kernel_entry
from sbmlevo.native.llvm import BYTE_POINTER, WORD, host_features
from sbmlevo.native.structs import Floats, Longs, Struct, blank
from sbmlevo.native.tapes import to_tape
from sbmlevo.sampling.streams import start_stream

MAX_CHANNELS = 64
_MAX_OPERATIONS = 600


class Lanes(Struct):
    """The lanes of one thread. `words` is `memory`, seen as whole numbers."""

    job: Job
    width: int
    function: int
    service: int
    memory: Floats
    words: Longs
    control: Longs
    largest_step: float
    run_of: Longs
    row_of: Longs
    began: Longs  # the number of the step after which each lane's run began
    clock: int  # the number of the step at which the budget runs out
    taken: int  # runs that were given a lane


class LaneProgram:
    """A network's shape and numbers, and the code for it at each width."""

    def __init__(self, network: Network, tables: Tables) -> None:
        index = {name: slot - FIRST for name, slot in slots_of(network).items()}
        tapes = [to_tape(channel.factor, index, rate=True) for channel in network.channels]

        def pairs(items: Any) -> tuple[tuple[int, float], ...]:
            return tuple((index[name], float(number)) for name, number in items)

        self._channels = tuple(
            ChannelShape(
                tape.codes,
                tuple(tape.slots),
                pairs(c.terms),
                pairs(c.needs.items() if kind != PAIR else ()),
                pairs(c.change.items()),
            )
            for c, tape, kind in zip(network.channels, tapes, tables.kind, strict=True)
        )
        self._numbers = [number for tape in tapes for number in tape.numbers]
        self._species = len(network.counted)
        self._largest_step = float(tables.change_step.max(initial=0))
        self.fits = sum(len(tape.codes) for tape in tapes) <= _MAX_OPERATIONS
        features = host_features()
        # Two registers at a time hide the latency of one.
        self.grain = 16 if features.get("avx512f") else 8 if features.get("avx") else 4

    def width_for(self, runs: int) -> int:
        """No more lanes than can be kept busy."""
        return self.grain if runs >= self.grain else self.grain // 2 if runs > 2 else 2

    def is_ready(self, runs: int) -> bool:
        """Whether the code for so many runs has been generated."""
        return (self._channels, self.width_for(runs)) in _generated

    def start(self, job: Job) -> Callable[[], int]:
        """Lanes for all of a job's runs."""
        width = self.width_for(job.count)
        function = generate(self._channels, self._species, width)
        _generated.add((self._channels, width))
        size = (COUNTS + self._species + len(self._numbers)) * width
        room = blank(size + 8)
        memory = room[-room.ctypes.data // 8 % 8 :][:size]  # on a cache line of its own
        memory[(COUNTS + self._species) * width :] = np.repeat(self._numbers, width)
        lanes = Lanes(
            job=job,
            width=width,
            function=function,
            service=_serve.address,
            memory=memory,
            words=memory.view(np.int64),
            control=blank(16, np.int64),
            largest_step=self._largest_step,
            **{name: blank(width, np.int64) for name in ("run_of", "row_of", "began")},
        )
        return lambda: drive_lanes(lanes)


_generated: set[tuple[Any, int]] = set()


def prepare_batching(setup: Setup) -> LaneProgram | None:
    """The lanes of a network, if it is small and does not depend on time."""
    network, tables = setup.network, setup.tables
    if not 0 < len(network.channels) <= MAX_CHANNELS or len(tables.timed) or not network.counted:
        return None
    drive_lanes.load()
    _serve.load()
    program = LaneProgram(network, tables)
    return program if program.fits else None


@kernel
def _refill(lanes: Lanes, lane: int) -> None:
    """Give a lane the next run, or let it idle."""
    job, width, memory = lanes.job, lanes.width, lanes.memory
    run, stream = job.run, job.run.stream
    start_stream(stream, job.first + lanes.taken)
    at = STREAM * width + lane
    lanes.words[at], lanes.words[at + width] = stream.s0, stream.s1
    lanes.words[at + 2 * width], lanes.words[at + 3 * width] = stream.s2, stream.s3
    for slot in range(FIRST, len(run.values)):
        memory[(COUNTS + slot - FIRST) * width + lane] = run.tables.start[slot]
    memory[TIME * width + lane], memory[TARGET * width + lane] = run.start, math.nan
    memory[NEXT_OUTPUT * width + lane] = job.times[0]
    lanes.run_of[lane], lanes.row_of[lane] = lanes.taken, 0
    lanes.control[LIVE] &= ~(1 << lane)
    if lanes.taken < job.count:
        lanes.control[LIVE] |= 1 << lane
        lanes.taken += 1


@emitted
def _lowest_bit(builder: Any, word: int) -> int:
    return builder.cttz(word, ir.IntType(1)(1))


@kernel_entry
def _serve(lanes: Lanes) -> int:
    job, width, memory, due = lanes.job, lanes.width, lanes.memory, lanes.control[DUE]
    values = job.run.values
    while due:
        lane = _lowest_bit(due)
        due &= due - 1
        if not memory[TOTAL * width + lane] < math.inf:
            return DECLINED
        for slot in range(FIRST, len(values)):
            values[slot] = memory[(COUNTS + slot - FIRST) * width + lane]
        job.done, job.row, firing = (
            lanes.run_of[lane],
            lanes.row_of[lane],
            memory[TIME * width + lane],
        )
        while job.row < len(job.times) and job.times[job.row] <= firing:
            values[NOW] = job.times[job.row]
            record(job)
        if job.row < len(job.times):
            lanes.row_of[lane], memory[NEXT_OUTPUT * width + lane] = job.row, job.times[job.row]
        else:
            step = lanes.clock - lanes.control[BUDGET]
            job.run.steps += step - lanes.began[lane]
            lanes.began[lane] = step + 1
            lanes.control[BUDGET] -= len(job.times) // 4  # the rows were work too
            lanes.clock -= len(job.times) // 4
            _refill(lanes, lane)
    return OK if lanes.control[LIVE] else STOPPED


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
    """Go on with a job, as `drive` does. `job.done` is then the first run that is not done."""
    job, width, memory = lanes.job, lanes.width, lanes.memory
    run, largest = job.run, 0.0
    for lane in range(width):
        if not lanes.control[LIVE] >> lane & 1:
            _refill(lanes, lane)
        for slot in range(FIRST, len(run.values)):
            largest = max(
                largest, run.tables.start[slot], memory[(COUNTS + slot - FIRST) * width + lane]
            )
    lanes.clock += run.budget - lanes.control[BUDGET]
    lanes.control[BUDGET], status = run.budget, DECLINED
    if largest + run.budget * lanes.largest_step < MAX_COUNT:
        status = _step(lanes.function, memory, lanes.control, lanes.service, lanes)
    job.done = lanes.taken
    for lane in range(width):
        if lanes.control[LIVE] >> lane & 1:
            step = lanes.clock - lanes.control[BUDGET]
            run.steps += step - lanes.began[lane]
            lanes.began[lane] = step
            if lanes.run_of[lane] < job.done:
                job.done, run.values[NOW] = lanes.run_of[lane], memory[TIME * width + lane]
    return OK if status == STOPPED else status or PAUSED
