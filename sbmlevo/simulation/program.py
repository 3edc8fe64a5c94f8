"""Programs. A program is the tables and machine code for a model's structure and a call's options.

Building one is the slow part of a short call, so `runner.py` keeps programs for later calls.
"""

from typing import Any

import numpy as np

from sbmlevo.ancestry.recorder import Recorder
from sbmlevo.engine.audit import Audited, advance_audited, is_checked
from sbmlevo.engine.continuous.variables import ContinuousVariables
from sbmlevo.engine.dilution import dilute, new_culture
from sbmlevo.engine.driver import Job, drive
from sbmlevo.engine.events.conditions import Conditions
from sbmlevo.engine.events.queue import EventQueue, handle_events
from sbmlevo.engine.guard import guarded_conditions
from sbmlevo.engine.record import NO_PARENT, note_last_firing
from sbmlevo.engine.run import new_run
from sbmlevo.engine.tables import NOW, Tables, build_tables, slots_of
from sbmlevo.engine.windows import Windows, open_window
from sbmlevo.methods.contract import Setup
from sbmlevo.model.descent import parents_in
from sbmlevo.model.dilution import at_capacity, diluted_by
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model, cached_by_model, network_of
from sbmlevo.native.formulas import compile_formulas
from sbmlevo.routing.context import stop_condition
from sbmlevo.routing.rate_analysis import rate_analysis_of
from sbmlevo.simulation.plan import TRANSFERS, Plan, dilutable

_RECORD_ADVICE = (
    "It grows with the mutations, the conversions between types, and any other firings that go one "
    "by one. Shorten the run, or lower the population or those rates."
)


class Program:
    """The part of a simulation that all threads share. Only `idle_runners` ever changes.

    Other models of the same structure can use it too, since each `Runner` has its own copy of the
    initial counts and the rate constants.
    """

    def __init__(self, plan: Plan) -> None:
        model, rates = plan.model, rate_analysis_of(plan.model)
        self.network = network = rates.network
        self.first_network = network_of(model)  # whose numbers the tables have
        self.tables = cached_by_model(model, "tables", lambda: build_tables(network))
        self.slots = slots = slots_of(network)
        self.idle_runners: list[Any] = []  # kept for later calls by `runner.py`
        self._options, self._dilution, self._until = plan.options, plan.dilution, plan.until

        species = dilutable(network, plan.method.is_deterministic)
        self._diluted = [slots[name] for name in diluted_by(plan.dilution, species)]
        until, capacity_condition = (
            stop_condition(model, plan.until),
            at_capacity(plan.dilution, species),
        )
        self.conditions = conditions = Conditions(network, until, capacity_condition)
        self._computed = [
            name for name in plan.names if name != TRANSFERS and name not in network.counted
        ]
        self._formulas = self._fixed_formulas(model)

        every_firing = plan.times is None
        read = {name for condition in conditions.on_counts for name in symbols(condition)}
        watched = {name for name in network.counted if every_firing or name in read}
        watched.update(network.coupled)
        parents = parents_in(network) if plan.sample else None
        self._parent_slots = [slots[name] if name else NO_PARENT for name in parents or ()]
        may_leap = "" if plan.method.leaps else " A `tolerance` may help too."
        self._record_advice = _RECORD_ADVICE + may_leap
        # A method that goes event by event must then return after each, for the driver to note it.
        returns_always = every_firing or bool(parents and not plan.method.per_capita)
        self._is_watched = np.array(
            [returns_always or not watched.isdisjoint(c.change) for c in network.channels], np.int32
        )
        guarded = conditions.on_counts
        if network.coupled and plan.method.per_capita and plan.method.leaps:
            guarded = guarded + conditions.on_flows  # since its steps give those variables noise
        on_counts = guarded_conditions(network, guarded)
        pieces = rates.pieces_for(plan.method)
        self.method = plan.method.prepare(
            Setup(
                network,
                self.tables,
                slots,
                watched,
                on_counts,
                every_firing,
                plan.options,
                pieces,
                parents,
            )
        )
        self._audit = self.method.audit if is_checked() else None
        self.vector_runs = None
        if self.method.vector_runs and not self._audit and not parents:
            self.vector_runs = self.method.vector_runs(conditions)

        # The driver's optional parts are compiled only if the model needs them.
        self._job_fields = self._output_fields(plan)
        self._job_fields["advance"] = (
            advance_audited if self._audit else self.method.advance
        ).address
        if not conditions.is_idle:
            self._job_fields["handle_events"] = handle_events.address
        if len(self.tables.timed) and not plan.method.per_capita:  # BNB bounds such rates itself
            self._job_fields["open_window"] = open_window.address
        if plan.dilution:
            self._job_fields["dilute"] = dilute.address
        self._integrator = None
        if network.flows or network.coupled:
            from sbmlevo.engine.continuous import integrator  # slow to import

            self._job_fields["step_integrator"] = integrator.step_integrator.address
            self._integrator = integrator.CompiledIntegrator(network, slots, conditions.tested)
        drive.load()

    def _output_fields(self, plan: Plan) -> dict[str, Any]:
        """The fields of a job that say what it records."""
        network = self.network
        columns = [
            TIME if name == TRANSFERS else network.to_dense(network.observable(name))
            for name in plan.names
        ]
        computed = [i for i, column in enumerate(columns) if not isinstance(column, str)]
        copied = [self.slots[column] if isinstance(column, str) else NOW for column in columns]
        return {
            "outputs": compile_formulas([columns[i] for i in computed], self.slots),
            "output_slots": np.array(copied, np.int32),
            "computed": np.array(computed, np.int32),
            "counts_transfers": TRANSFERS in plan.names,
            "every_firing": plan.times is None,
        }

    def _fixed_formulas(self, model: Model) -> str:
        """The stop condition and the columns, whose parameters are compiled in as numbers.

        They are compared as text, which tells 0 from -0 and takes NaN to equal itself.
        """
        columns: list[Formula] = [network_of(model).observable(name) for name in self._computed]
        return repr([stop_condition(model, self._until), *columns])

    def suits(self, model: Model) -> bool:
        """Whether a model of the same structure has the same stop condition and columns."""
        if not self._computed and self._until is None:
            return True
        return self._fixed_formulas(model) == self._formulas

    def new_recorder(self, job: Job) -> Recorder | None:
        """Have a new job write the record for `sample`, if the plan has one."""
        if not self._parent_slots:
            return None
        recorder = Recorder(self._record_advice, job.run, self._parent_slots)
        if self.method.share_record:
            self.method.share_record(
                job.work.work if isinstance(job.work, Audited) else job.work, recorder.record
            )
        else:
            job.note_firing, job.record = note_last_firing.address, recorder.record
        return recorder

    def new_job(self, tables: Tables) -> Job:
        """The driver's workspace for one run after another, on a runner's copy of the tables."""
        run = new_run(tables, self._is_watched)
        job = Job(run=run, event_queue=EventQueue(), **self._job_fields)
        job.windows = Windows(run=run)
        job.work = workspace = self.method.new_workspace(run)
        if self._audit:
            advance, audit = self.method.advance.address, self._audit.address
            job.work = Audited(run=run, work=job.work, advance=advance, audit=audit)
        if self._integrator:
            rtol, atol = self._options.rtol, self._options.atol
            integrator = self._integrator.new_integrator(run, rtol, atol)
            job.integrator, job.continuous = integrator, integrator.continuous
            if self.method.share_flows:
                self.method.share_flows(workspace, job.continuous)
        else:
            job.continuous = ContinuousVariables()
        if not self.conditions.is_idle:
            job.event_queue = self.conditions.new_event_queue(run, job.continuous)
        job.culture = new_culture(run, self._dilution, self._diluted, job.continuous)
        return job
