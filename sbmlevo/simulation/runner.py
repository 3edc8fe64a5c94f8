"""Blocks of runs, done by the compiled driver."""

import math
import time
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbmlevo.engine import status
from sbmlevo.engine.agenda import Agenda, attend
from sbmlevo.engine.audit import Audited, advance_audited, is_checked
from sbmlevo.engine.conditions import Conditions, enlarge_queue
from sbmlevo.engine.diluting import dilute, new_culture
from sbmlevo.engine.driver import NEW, Job, drive
from sbmlevo.engine.flows import Flows
from sbmlevo.engine.run import new_run
from sbmlevo.engine.tables import NOW, build_tables, slots_of
from sbmlevo.engine.windows import Windows, open_window
from sbmlevo.errors import RunError
from sbmlevo.methods.registry import METHODS
from sbmlevo.methods.setup import Batching, Setup
from sbmlevo.model.dilution import at_capacity, diluted_by
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import derived
from sbmlevo.model.text import to_text
from sbmlevo.native.formulas import compile_formulas
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory
from sbmlevo.results.moments import Moments
from sbmlevo.routing.router import require_support
from sbmlevo.sampling.streams import stream_key
from sbmlevo.simulation.failures import failure
from sbmlevo.simulation.monitor import Slices
from sbmlevo.simulation.plan import TRANSFERS, Plan, dilutable, stop_condition, structure_of
from sbmlevo.simulation.pool import Report
from sbmlevo.simulation.waiting import Waiting, fill_queue, read_queue

_COUNTERS = ("steps", "updates", "skipped_updates")
_SCALAR_SECONDS = 0.005


@dataclass
class Block:
    """The outcome of some consecutive runs."""

    data: Floats | Moments  # runs x times x columns
    stop_times: Floats
    times: Floats
    stats: dict[str, int] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # by subject
    waiting: tuple[Waiting, ...] = ()  # at the end, if the plan asks for them


class Program:
    """A plan's tables and machine code, which all threads share."""

    def __init__(self, plan: Plan) -> None:
        model, method = plan.model, METHODS[plan.method]
        self.network = network = structure_of(model).network
        self.tables = derived(model, "tables", lambda: build_tables(network))
        slots = slots_of(network)
        columns = self._take_options(plan, slots)
        read = {name for condition in self.conditions.on_counts for name in symbols(condition)}
        watched = {name for name in network.counted if plan.times is None or name in read}
        watched.update(network.coupled)
        self.watched = np.array(
            [plan.times is None or not watched.isdisjoint(c.change) for c in network.channels],
            np.int32,
        )
        computed = [i for i, column in enumerate(columns) if not isinstance(column, str)]
        setup = Setup(
            network,
            self.tables,
            slots,
            watched,
            compile_formulas(self.conditions.on_counts, slots),
            plan.times is None,
            plan.tuning,
            require_support(structure_of(model), method),
        )
        self.integrator, flow_step = None, 0
        if network.flows or network.coupled:
            from sbmlevo.engine.collocation import Integrator, step_flows  # slow to import

            flow_step = step_flows.address
            self.integrator = Integrator(
                network, slots, self.conditions.tested, plan.tuning.rtol, plan.tuning.atol
            )
        module = method.module
        self.new_work = module.prepare(setup)
        self.audited = {}
        if is_checked() and hasattr(module, "audit"):
            self.audited = {"advance": module.advance.address, "audit": module.audit.address}
        has_windows = len(self.tables.timed) and method.needs == "any"  # pieces have their own
        self.job_fields = {
            "advance": (advance_audited if self.audited else module.advance).address,
            "attend": 0 if self.conditions.is_idle else attend.address,
            "open_window": open_window.address if has_windows else 0,
            "dilute": dilute.address if plan.dilution else 0,
            "step_flows": flow_step,
            "outputs": compile_formulas([columns[i] for i in computed], slots),
            "output_slots": np.array(
                [slots[c] if isinstance(c, str) else NOW for c in columns], np.int32
            ),
            "computed": np.array(computed, np.int32),
            "counts_transfers": TRANSFERS in plan.names,
            "every_firing": plan.times is None,
        }
        is_plain = self.conditions.is_idle and plan.times is not None and not plan.dilution
        self.batching: Batching | None = None
        if is_plain and not self.audited and hasattr(module, "prepare_batching"):
            self.batching = module.prepare_batching(setup)
        self.grain = self.batching.grain if self.batching else 1
        # Whatever needs compiling is compiled now, not in a worker while the time limit runs.
        self.new_job()
        drive.load()

    def _take_options(self, plan: Plan, slots: dict[str, int]) -> list[Formula]:
        """Set up what interrupts and thins a run. Returns the formulas of the columns."""
        network, self.dilution = self.network, plan.dilution
        species = dilutable(network, plan.method)
        self.diluted = [slots[name] for name in diluted_by(plan.dilution, species)]
        until, full = stop_condition(plan.model, plan.until), at_capacity(plan.dilution, species)
        self.conditions = Conditions(network, until, full)
        return [
            TIME if name == TRANSFERS else network.timed(network.observable(name))
            for name in plan.names
        ]

    def new_job(self) -> Job:
        """Room for one thread's runs."""
        run = new_run(self.tables, self.watched)
        work = self.new_work(run)
        flows = self.integrator.new_flows(run) if self.integrator else Flows()
        agenda = Agenda() if self.conditions.is_idle else self.conditions.new_agenda(run, flows)
        return Job(
            run=run,
            work=Audited(run=run, work=work, **self.audited) if self.audited else work,
            agenda=agenda,
            flows=flows,
            windows=Windows(run=run),
            culture=new_culture(run, self.dilution, self.diluted),
            **self.job_fields,
        )


def program_of(plan: Plan) -> Program:
    """The program of a plan, which is kept with the model."""
    key = "program", *plan.program_key(), is_checked()
    return derived(plan.model, key, lambda: Program(plan))


class Runner:
    """One thread's room for the runs of a plan."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan = plan
        self._program = program = program_of(plan)
        self._slices = Slices()
        self._batch: Callable[[], int] | None = None
        self._job = job = program.new_job()
        job.run.stream.key = stream_key(seed)
        job.run.start, job.t_end = plan.start, plan.t_end
        job.flows.horizon = plan.t_end

    def run(self, runs: range, report: Report, out: Floats | None = None) -> Block:
        """Do some runs, into `out` if that is given."""
        job, run, plan = self._job, self._job.run, self.plan
        job.times = np.empty(1024) if plan.times is None else plan.times
        job.data = np.empty((len(runs), len(job.times), len(plan.names))) if out is None else out
        job.stop_times = np.full(len(runs), math.nan)
        job.first, job.count, job.done, job.phase = runs.start, len(runs), 0, NEW
        for counter in _COUNTERS:
            setattr(run, counter, 0)
        if plan.waiting:
            self._take_up(plan.waiting)
        began = time.perf_counter()
        batching = self._program.batching
        self._batch = batching.start(job) if batching and batching.is_ready(len(runs)) else None
        while (code := self._slices.run(self._drive)) != status.OK:
            if code == status.DECLINED:
                self._batch = batching = None
                job.done, job.phase, run.steps = 0, NEW, 0
            elif batching and not self._batch and code == status.PAUSED:
                if time.perf_counter() - began > _SCALAR_SECONDS:
                    job.done = run.steps = 0
                    self._batch = batching.start(job)
            elif code == status.QUEUE_FULL:
                size = 24.0 * len(job.agenda.queue) * (1 + job.agenda.events.width)
                require_memory(size, "The events that wait", "Shorten their delays.")
                enlarge_queue(job.agenda)
            elif code == status.ROWS_FULL:
                self._add_rows()
            elif code != status.PAUSED:
                raise self._failure(code)
            now = run.values[NOW]
            speed = run.steps / (time.perf_counter() - began)
            pace = f"t = {now + plan.origin:.4g}, {speed:.2g} steps/s"
            report(job.done + now / (plan.t_end or 1), pace)
        stats = Counter({counter: getattr(run, counter) for counter in _COUNTERS})
        data, times = job.data, plan.times
        if times is None:
            data, times = data[:, : job.row].copy(), job.times[: job.row].copy()
        events = self._program.conditions.events
        waiting = read_queue(job.agenda, events) if events and plan.waiting is not None else ()
        return Block(data, job.stop_times, times, stats, self._warnings(), waiting)

    def _failure(self, code: int) -> RunError:
        job, program = self._job, self._program
        number = job.first + job.done
        return failure(code, job.run, number, program.network, program.conditions, self.plan.origin)

    def _take_up(self, waiting: tuple[Waiting, ...]) -> None:
        """Begin the run, and give it the events that an earlier one left."""
        job = self._job
        assert job.count == 1
        job.run.budget = 0  # so it pauses before it looks at any trigger
        if (code := drive(job)) != status.PAUSED:
            raise self._failure(code)
        while len(job.agenda.queue) < len(waiting):
            enlarge_queue(job.agenda)
        fill_queue(job.agenda, self._program.conditions.events, waiting)

    def _drive(self, budget: int) -> int:
        self._job.run.budget = budget
        return self._batch() if self._batch else drive(self._job)

    def _add_rows(self) -> None:
        job, columns = self._job, len(self.plan.names)
        rows = 2 * len(job.times)
        require_memory(
            16.0 * rows * (columns + 1),
            f"Recording every firing beyond time {job.run.values[NOW] + self.plan.origin:.6g}",
            "Use `points` or a list of `times`, select fewer ids, or shorten the run.",
        )
        data = np.empty((1, rows, columns))
        data[:, : job.row] = job.data
        job.data, job.times = data, np.resize(job.times, rows)

    def _warnings(self) -> dict[str, str]:
        conditions, agenda = self._program.conditions, self._job.agenda
        if conditions.is_idle:
            return {}
        found = {conditions.assignments[index][1]: "" for index in np.flatnonzero(agenda.rounded)}
        for test in map(to_text, conditions.doubtful):
            found[test] = (
                f"The condition '{test}' tests a continuous variable for equality, so it may "
                "never hold though the variable passes that value. Use >= or <=."
            )
        for event, when in zip(
            conditions.events, agenda.first_time + self.plan.origin, strict=True
        ):
            if event.id in self._program.network.constraints and when < math.inf:
                found[f"constraint {event.id}"] = (
                    f"Constraint '{event.id}' is violated, at time {when:.6g} in some run. "
                    "By the model's own terms, that run is not valid from then on."
                )
        return found


@dataclass(frozen=True, eq=False)
class Runs:
    """The task of simulating blocks of a plan's runs."""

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
        program_of(self.plan)

    def __call__(self, runs: range, report: Report, scratch: dict[Any, Any]) -> Block:
        """Do one block."""
        runner = scratch.get("runner")
        if runner is None or runner.plan is not self.plan:
            runner = scratch["runner"] = Runner(self.plan, self.seed)
        block = runner.run(
            range(self.first + runs.start, self.first + runs.stop),
            report,
            None if self.out is None else self.out[runs.start : runs.stop],
        )
        if self.summarise and not isinstance(block.data, Moments):
            block.data = Moments.of(block.data)
        return block
