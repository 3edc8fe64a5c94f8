"""Runs of the deterministic method: the driver, with a solver that takes its steps in Python."""

import math
from typing import Any

import numpy as np

from sbmlevo.engine import status
from sbmlevo.engine.agenda import Agenda, attend
from sbmlevo.engine.diluting import new_protocol
from sbmlevo.engine.driver import Job, drive
from sbmlevo.engine.flows import Flows
from sbmlevo.engine.run import new_run
from sbmlevo.engine.tables import NOW, build_tables, slots_of
from sbmlevo.engine.windows import Windows
from sbmlevo.locks import SOLVER_LOCK
from sbmlevo.methods.ode.equations import Equations
from sbmlevo.methods.ode.parts import Broth, advance, ask_for_step, divide
from sbmlevo.methods.ode.pulses import Pulses
from sbmlevo.methods.ode.stepper import Stepper, quietly
from sbmlevo.model.courses import SINCE
from sbmlevo.model.model import derived
from sbmlevo.model.rules import may_regrow
from sbmlevo.native.formulas import compile_formulas
from sbmlevo.native.structs import Floats
from sbmlevo.simulation.choice import structure_of
from sbmlevo.simulation.plan import TRANSFERS, Plan
from sbmlevo.simulation.pool import Report
from sbmlevo.simulation.runner import Block, Program, Runner, Runs

_POLL_SECONDS = 0.05


class _Program(Program):
    def __init__(self, plan: Plan) -> None:
        model = plan.model
        self.network = network = structure_of(model).network
        slots = slots_of(network)
        self.tables = derived(model, "tables", lambda: build_tables(network))
        self.equations = derived(model, "equations", lambda: Equations(network, slots))
        columns = self._take_options(plan, slots)
        self.pulses = derived(model, "pulses", lambda: Pulses(self.equations, network, slots))
        ranges = structure_of(model).plain.ranges  # already worked out, unlike those of the view
        self.may_regrow = [
            may_regrow(name, rate, ranges, name in self.conditions.tested)
            for name, rate in network.flows.items()
        ]
        self.batching = None
        self._flow_fields = {
            "slots": [slots[name] for name in network.flows],
            "since": slots.get(SINCE, 0),
            "courses": compile_formulas(network.courses.values(), slots),
        }
        self.job_fields = {
            "advance": advance.address,
            "attend": 0 if self.conditions.is_idle else attend.address,
            "dilute": divide.address if plan.dilution else 0,
            "step_flows": ask_for_step.address if network.flows else 0,
            "outputs": compile_formulas(columns, slots),
            "output_slots": [NOW] * len(columns),
            "computed": np.arange(len(columns)),
            "counts_transfers": TRANSFERS in plan.names,
        }
        drive.load()

    def new_job(self) -> Job:
        run = new_run(self.tables, np.zeros(0, np.int32))
        flows = Flows(run=run, **self._flow_fields)
        protocol = new_protocol(self.dilution)
        return Job(
            run=run,
            work=run,
            agenda=Agenda() if self.conditions.is_idle else self.conditions.new_agenda(run, flows),
            flows=flows,
            windows=Windows(run=run),
            culture=Broth(run=run, protocol=protocol, slots=self.diluted, flows=flows),
            **self.job_fields,
        )


def program_of(plan: Plan) -> _Program:
    """The program of a plan, which is kept with the model."""
    key = "solver", plan.names, plan.until, plan.dilution
    return derived(plan.model, key, lambda: _Program(plan))


class _Solver(Runner):
    def __init__(self, plan: Plan, seed: int) -> None:
        program = program_of(plan)
        super().__init__(plan, seed, program)
        self._stepper = Stepper(
            program.equations,
            program.pulses,
            program.may_regrow,
            self._job.flows,
            plan.tuning.rtol,
            plan.tuning.atol,
        )
        self._is_watched = program.conditions.is_watching

    def run(self, runs: range, report: Report, out: Floats | None = None) -> Block:
        # The solvers hold the GIL, so threads would only slow each other down. Before SciPy 1.17,
        # LSODA also has a single state for the whole process.
        while not SOLVER_LOCK.acquire(timeout=_POLL_SECONDS):
            report(0.0, "")
        try:
            return super().run(runs, report, out)
        finally:
            SOLVER_LOCK.release()

    def _drive(self, budget: int) -> int:
        job, agenda = self._job, self._job.agenda
        job.run.budget = budget
        with quietly():
            while (code := drive(job)) == status.DECLINED:
                wanted = min(job.times[job.row], job.culture.protocol.next_time)
                code = self._stepper.supply(
                    agenda.changed, -math.inf if self._is_watched else wanted
                )
                agenda.changed, agenda.fresh = False, True  # which sets the alarms anew
                if code != status.OK:
                    break
        return code


class Solutions(Runs):
    """The task of solving a plan's equations, once for each run."""

    def prepare(self) -> None:
        """Compile what the task needs."""
        program_of(self.plan)

    def __call__(self, runs: range, report: Report, scratch: dict[Any, Any]) -> Block:
        """Do one block."""
        return super().__call__(runs, report, {"runner": _Solver(self.plan, self.seed)})
