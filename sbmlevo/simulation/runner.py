"""The runner, which loads a plan's numbers into a program and has the driver do blocks of runs.

Every call of `simulate` comes through here, however short or long. Runners are kept with their
program, so that the next call on a model of the same structure builds nothing.
"""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlevo.ancestry.recorder import Recorder
from sbmlevo.engine import status
from sbmlevo.engine.audit import Audited, is_checked
from sbmlevo.engine.driver import NEW, Job, drive
from sbmlevo.engine.events.conditions import enlarge_queue
from sbmlevo.engine.run import ALONE
from sbmlevo.engine.tables import FIRST, NOW
from sbmlevo.errors import RunError
from sbmlevo.execution.monitor import TimeSlices
from sbmlevo.execution.scheduler import Report
from sbmlevo.model.model import Model, cached_by_model, cached_by_structure, network_of
from sbmlevo.native.formulas import load_numbers, with_own_numbers
from sbmlevo.native.structs import Floats
from sbmlevo.native.tapes import to_tape
from sbmlevo.resources import require_memory
from sbmlevo.results.moments import Moments
from sbmlevo.results.trees import Tree
from sbmlevo.routing.rate_analysis import rate_analysis_of
from sbmlevo.sampling.streams import stream_key
from sbmlevo.simulation.failures import event_warnings, failure
from sbmlevo.simulation.pending_events import PendingEvent, fill_queue, read_queue
from sbmlevo.simulation.plan import Plan
from sbmlevo.simulation.program import Program

_FIRST_ROWS = 1024  # when every firing is recorded
_SECONDS_BEFORE_LANES = 0.005  # of single runs, after which it pays to compile vector lanes
_RUNS_FOR_LANES = 32  # in a block, for lanes that are compiled already to be used from the start
_NO_OUTPUT = np.empty(0)


@dataclass
class Block:
    """The outcome of some consecutive runs."""

    data: Floats | Moments  # runs x times x columns
    stop_times: Floats
    times: Floats
    stats: dict[str, int]
    warnings: dict[str, str]  # as `event_warnings` gives them
    pending: tuple[PendingEvent, ...]  # at the end of a run that another may continue
    trees: list[Tree]  # with `sample`, one for each run


class Runner:
    """A program with one model's numbers, and a workspace. One thread uses it at a time."""

    def __init__(self, program: Program) -> None:
        self.program = program
        shared = program.tables
        self._tables = shared.with_fields(
            start=shared.start.copy(),
            start_factors=shared.start_factors.copy(),
            factors=with_own_numbers(shared.factors),
        )
        self._network = program.first_network  # whose numbers are loaded
        self._key = np.zeros(4, np.int64)
        self._jobs: list[Job] = []  # the first does single runs; the others are for more lanes
        self._add_job()
        self._recorder = program.new_recorder(self._jobs[0])

    def _add_job(self) -> None:
        job = self.program.new_job(self._tables)
        job.run.stream.key = self._key
        self._jobs.append(job)

    def load(self, model: Model) -> bool:
        """Load the initial counts and rate constants of a model of the program's structure.

        Returns False if they need other machine code. The runner must then be discarded.
        """
        network, old, tables = network_of(model), self._network, self._tables
        if network is old:
            return True
        if not self.program.suits(model):
            return False
        if network.start is not old.start:
            tables.start[FIRST:] = list(network.start.values())
        if network.channels is not old.channels:
            for index, channel in enumerate(network.channels):
                if channel is old.channels[index]:
                    continue
                tape = to_tape(channel.factor, self.program.slots, rate=True)
                if not load_numbers(tables.factors, index, tape):
                    return False
                for job in self._jobs:
                    if isinstance(channel.factor, float):
                        tables.start_factors[index] = job.run.factors[index] = channel.factor
                    workspace = job.work.work if isinstance(job.work, Audited) else job.work
                    if not self.program.method.load_rate(workspace, index, channel):
                        return False
        self._network = network
        return True

    def run(self, plan: Plan, seed: int, runs: range, report: Report, out: Floats | None) -> Block:
        """Do some runs of the loaded model, into `out` if that is given."""
        job, conditions = self._jobs[0], self.program.conditions
        self._key[:] = stream_key(seed)
        times = np.empty(_FIRST_ROWS) if plan.times is None else plan.times
        data = np.empty((len(runs), len(times), len(plan.names))) if out is None else out
        stop_times = np.empty(len(runs))
        stop_times.fill(math.nan)
        self._reset(job, plan, runs.start, times, data, stop_times)
        job.count = len(runs)
        if plan.pending:
            self._resume(plan, plan.pending)
        jobs, trees = [job], list[Tree]()
        if self._recorder:
            trees = self._runs_with_trees(plan, seed, runs, report, self._recorder)
        else:
            jobs = self._drive_to_end(plan, report)
        if plan.times is None:
            data, times = job.data[:, : job.row].copy(), job.times[: job.row].copy()
        stats = {"steps": 0, "updates": 0, "skipped_updates": 0}
        for used in jobs:
            for name in stats:
                stats[name] += getattr(used.run, name)
            used.data = _NO_OUTPUT  # or a kept runner would keep the result's memory too
        warnings: dict[str, str] = {}
        pending: tuple[PendingEvent, ...] = ()
        if conditions.is_watching:
            queues = [used.event_queue for used in jobs]
            warnings = event_warnings(queues, self._network, conditions, plan.origin)
            if plan.pending is not None:
                pending = read_queue(job.event_queue, conditions.events)
        return Block(data, stop_times, times, stats, warnings, pending, trees)

    def _runs_with_trees(
        self, plan: Plan, seed: int, runs: range, report: Report, recorder: Recorder
    ) -> list[Tree]:
        """Do the runs one at a time, and draw the tree of each from its record."""
        job, trees, types = self._jobs[0], [], self._tables.counted_end - FIRST
        checked_report = recorder.checking(report)
        for done, number in enumerate(runs):
            job.count = done + 1
            self._drive_to_end(plan, checked_report)
            values, tick = job.run.values, partial(report, done + 1, "")
            sizes = np.append(np.zeros(FIRST), values[FIRST : FIRST + types])  # by slot
            labels = np.arange(-FIRST, types)
            trees.append(
                recorder.tree(sizes, labels, plan.sample, values[NOW], (seed, number), tick)
            )
        return trees

    def _reset(
        self, job: Job, plan: Plan, first: int, times: Floats, data: Floats, stop_times: Floats
    ) -> None:
        """Set a job up for a block, with nothing left of the one before."""
        run = job.run
        job.times, job.data, job.stop_times = times, data, stop_times
        job.first, job.done, job.phase = first, 0, NEW
        job.t_end = job.continuous.horizon = plan.t_end
        run.start, run.lanes = plan.start, ALONE
        run.steps = run.updates = run.skipped_updates = 0
        if self.program.conditions.is_watching:
            job.event_queue.first_time.fill(math.inf)
            job.event_queue.rounded.fill(0)

    def _resume(self, plan: Plan, pending: tuple[PendingEvent, ...]) -> None:
        """Begin the run, and give it the delayed events that an earlier one left."""
        job = self._jobs[0]
        assert job.count == 1
        job.run.budget = 0  # so it pauses before it looks at any trigger
        if (code := drive(job)) != status.PAUSED:
            raise self._failure(plan, code, job)
        while len(job.event_queue.queue) < len(pending):
            enlarge_queue(job.event_queue)
        fill_queue(job.event_queue, self.program.conditions.events, pending)

    def _drive_singly(self, budget: int) -> tuple[int, Job]:
        job = self._jobs[0]
        job.run.budget = budget
        return drive(job), job

    def _drive_to_end(self, plan: Plan, report: Report) -> list[Job]:
        """Call the driver until the block is done, in vector lanes from when that pays.

        Returns the jobs that did runs.
        """
        jobs, count, lanes = self._jobs[:1], self._jobs[0].count, self.program.vector_runs
        slices, began, elapsed = TimeSlices(), time.perf_counter(), 0.0
        drive_on: Callable[[int], tuple[int, Job]] = self._drive_singly
        while True:
            # Lanes that are compiled already are used at once for a large block, and otherwise
            # after the first pause. Others are compiled only once the block has lasted a while.
            if lanes and (elapsed or count >= _RUNS_FOR_LANES):  # noqa: SIM102
                if elapsed > _SECONDS_BEFORE_LANES or lanes.is_compiled(count):
                    jobs = self._lane_jobs(plan, lanes.width_for(count))
                    drive_on, lanes = lanes.start(self._network, jobs, count), None
            code, earliest = slices.run(drive_on)
            if code == status.OK:
                return jobs
            if code == status.QUEUE_FULL:
                _enlarge_full_queues(jobs)
            elif code == status.ROWS_FULL:
                _add_rows(earliest, plan)
            elif code != status.PAUSED:
                raise self._failure(plan, code, earliest)
            now, elapsed = earliest.run.values[NOW], time.perf_counter() - began
            speed = sum(job.run.steps for job in jobs) / (elapsed or 1e-9)
            pace = f"t = {now + plan.origin:.4g}, {speed:.2g} steps/s"
            report(earliest.done + now / (plan.t_end or 1), pace)

    def _lane_jobs(self, plan: Plan, width: int) -> list[Job]:
        """One job for each lane. All write to the output of the first."""
        while len(self._jobs) < width:
            self._add_job()
        first = self._jobs[0]
        for job in self._jobs[1:width]:
            self._reset(job, plan, first.first, first.times, first.data, first.stop_times)
        return self._jobs[:width]

    def _failure(self, plan: Plan, code: int, job: Job) -> RunError:
        network, number = rate_analysis_of(plan.model).network, job.first + job.done
        return failure(code, job.run, number, network, self.program.conditions, plan.origin)


def _enlarge_full_queues(jobs: list[Job]) -> None:
    for job in jobs:
        queue = job.event_queue
        if queue.waiting == len(queue.queue):
            # Bytes: 8 for each number, in the old queue and in the new one of twice its length.
            size = 24.0 * len(queue.queue) * (1 + queue.events.width)
            require_memory(size, "The events that wait", "Shorten their delays.")
            enlarge_queue(queue)


def _add_rows(job: Job, plan: Plan) -> None:
    """Double the output of a run that records every firing."""
    rows, columns = 2 * len(job.times), len(plan.names)
    # Bytes: 8 for each value and each time, and as much again for the copy that `run` returns.
    require_memory(
        16.0 * rows * (columns + 1),
        f"Recording every firing beyond time {job.run.values[NOW] + plan.origin:.6g}",
        "Use `points` or a list of `times`, select fewer ids, or shorten the run.",
    )
    data = np.empty((1, rows, columns))
    data[:, : job.row] = job.data
    job.data, job.times = data, np.resize(job.times, rows)


def _take_runner(program: Program) -> Runner:
    """A runner that no other thread has. `pop` is atomic, so this needs no lock."""
    try:
        return program.idle_runners.pop()
    except IndexError:
        return Runner(program)


def program_for(plan: Plan) -> Program:
    """The latest program of the model's structure if that can take its numbers, or a new one.

    All that a run needs is compiled by now, so none of that counts against a time limit.
    """
    key = "program", *plan.program_key(), is_checked()

    def find() -> Program:
        latest: list[Program] = cached_by_structure(plan.model, key, list)
        runner = _take_runner(latest[0]) if latest else None
        if not (runner and runner.load(plan.model)):
            runner = Runner(Program(plan))
            latest[:] = [runner.program]
        runner.program.idle_runners.append(runner)
        return runner.program

    return cached_by_model(plan.model, key, find)


@dataclass(frozen=True, eq=False)
class SimulationTask:
    """The `Task` of simulating blocks of a plan's runs."""

    plan: Plan
    seed: int
    summarise: bool
    first: int  # the number of the run that blocks count from
    out: Floats | None = None  # for all runs, where memory is shared

    def machine_code(self) -> Hashable:
        """What decides, besides the model, which code the task needs."""
        return self.plan.program_key()

    def prepare(self) -> None:
        """Compile that code."""
        program_for(self.plan)

    def __call__(self, runs: range, report: Report, scratch: object) -> Block:
        """Do one block."""
        runner = _take_runner(program_for(self.plan))
        is_loaded = runner.load(self.plan.model)
        assert is_loaded, "program_for has tried these numbers"
        numbers = range(self.first + runs.start, self.first + runs.stop)
        out = None if self.out is None else self.out[runs.start : runs.stop]
        block = runner.run(self.plan, self.seed, numbers, report, out)
        # After an error the runner is not given back, since its run may be in any state.
        runner.program.idle_runners.append(runner)
        if self.summarise and not isinstance(block.data, Moments):
            block.data = Moments.of(block.data)
        return block
