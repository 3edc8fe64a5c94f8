"""Ensembles. An ensemble is all the runs of one plan.

It cuts them into blocks for the scheduler, and joins the outcomes of the blocks into a `Result`.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from sbmlevo.errors import SbmlevoWarning, listing
from sbmlevo.execution.monitor import Monitor
from sbmlevo.execution.scheduler import Scheduler, blocks_of
from sbmlevo.model.dilution import Regrowth
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.rounding import size_advice
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory
from sbmlevo.results.moments import Moments
from sbmlevo.results.provenance import Provenance
from sbmlevo.results.result import Result
from sbmlevo.results.trees import Tree, Trees
from sbmlevo.simulation.options import Options
from sbmlevo.simulation.pending_events import PendingEvent, shift_pending
from sbmlevo.simulation.plan import TRANSFERS, Plan, make_plan
from sbmlevo.simulation.run_time_warning import RunTimeWarning
from sbmlevo.simulation.runner import Block, SimulationTask, program_for
from sbmlevo.simulation.small_counts import small_count_warning, unrecorded_reactants

_SUMMARY_BLOCK_RUNS = 256
_BLOCK_BYTES = 2**24
_LANES_OF_A_WORKER = 16  # the most that an executor's processors may have


class Ensemble:
    """The runs of one plan, numbered from `first` on.

    With `summarise`, only their means and variances are kept.
    """

    def __init__(
        self,
        plan: Plan,
        runs: int,
        seed: int,
        summarise: bool,
        scheduler: Scheduler,
        first: int = 0,
    ) -> None:
        self._asked, self.runs = plan, runs  # `plan` below may be shifted in time
        self.plan = plan = plan.from_zero()
        self.pending: tuple[PendingEvent, ...] = ()  # at the end of a run that may be continued
        self.small_count_warning = ""  # once the runs are gathered
        extra_columns = unrecorded_reactants(plan)
        if isinstance(plan.dilution, Regrowth):
            extra_columns += (TRANSFERS,)
        if extra_columns:
            plan = dataclasses.replace(plan, names=plan.names + extra_columns)

        shape = (0 if plan.times is None else len(plan.times), len(plan.names))
        run_bytes = max(8.0 * shape[0] * shape[1], 8.0)
        held = 8 * scheduler.workers if summarise else runs
        require_memory(
            held * run_bytes + (0 if summarise and plan.until is None else 8.0 * runs),
            f"{runs:,} runs of {shape[0]:,} points and {shape[1]:,} ids",
            "Use keep='summary', select fewer ids, or ask for fewer points or runs.",
        )
        lanes = _LANES_OF_A_WORKER
        if scheduler.shares_memory:
            vector_runs = program_for(plan).vector_runs
            lanes = vector_runs.most_lanes if vector_runs else 1
        fitting = max(int(_BLOCK_BYTES // run_bytes), 1)
        if summarise:  # round-off in the sums depends on the blocks, so `workers` must not
            wanted = max(math.ceil(runs / 32), min(math.ceil(runs / 4), 16))
            self._block_size = min(wanted, _SUMMARY_BLOCK_RUNS, fitting)
        elif scheduler.shares_memory:
            self._block_size = scheduler.block_size(runs, lanes)
        else:
            self._block_size = min(scheduler.block_size(runs, lanes), 4 * fitting)
        self._data = None if summarise or plan.times is None else np.empty((runs, *shape))
        out = self._data if scheduler.shares_memory else None
        self._task = SimulationTask(plan, seed, summarise, first, out)

    def work(self) -> Iterator[tuple[SimulationTask, range]]:
        """The blocks to do."""
        return ((self._task, runs) for runs in blocks_of(self.runs, self._block_size))

    def gather(self, blocks: Iterator[Block]) -> Result:
        """Take the outcomes of this ensemble's blocks from an iterator, and return the result."""
        data, moments = self._data, None
        stats: dict[str, int] = {}
        notes: dict[str, str] = {}
        trees: list[Tree] = []
        stop_times = None if self.plan.until is None else np.empty(self.runs)
        for runs in blocks_of(self.runs, self._block_size):
            block = next(blocks)
            if isinstance(block.data, Moments):
                moments = block.data if moments is None else moments + block.data
            elif data is None:
                data = block.data
            elif self._task.out is None:
                data[runs.start : runs.stop] = block.data
            if stop_times is not None:
                stop_times[runs.start : runs.stop] = block.stop_times
            stats = {name: count + stats.get(name, 0) for name, count in block.stats.items()}
            notes = block.warnings | notes
            trees += block.trees
        if notes:
            _warn(notes, self.plan.model)
        self.pending = shift_pending(block.pending, self.plan.origin)
        kept = data if moments is None else moments
        assert kept is not None
        return self._result(block.times, kept, stop_times, stats, trees)

    def _result(
        self,
        times: Floats,
        data: Floats | Moments,
        stop_times: Floats | None,
        stats: dict[str, int],
        trees: list[Tree],
    ) -> Result:
        """Make the result, with any shift in time undone and the extra columns dropped."""
        plan, asked, recorded = self.plan, self._asked, self._task.plan
        self.small_count_warning = small_count_warning(recorded, times, data)
        if plan.origin:
            has_reached_end = times[-1] == plan.t_end
            times = times + plan.origin if asked.times is None else asked.times
            if asked.times is None and has_reached_end:
                times[-1] = asked.t_end
            stop_times = None if stop_times is None else stop_times + plan.origin
        regrowth = None
        if isinstance(plan.dilution, Regrowth):
            transfers = (data.mean if isinstance(data, Moments) else data)[..., -1]
            regrowth = transfers, transfers * math.log2(plan.dilution.factor)
        if recorded is not plan:
            data = _first_columns(data, len(plan.names))
        options = asked.saved_options(self._task.seed)
        provenance = Provenance.of(
            asked.model, options=options, exact=plan.exact, repeat=repeat_run
        )
        sampled = Trees(trees, [*network_of(plan.model).counted]) if trees else None
        return Result(
            times, plan.names, data, stop_times, stats, provenance, None, regrowth, sampled
        )


def results_of(
    ensembles: Sequence[Ensemble], scheduler: Scheduler, monitor: Monitor
) -> Iterator[Result]:
    """The result of each ensemble. Their blocks share the workers, so small ones run together."""
    work = (block for ensemble in ensembles for block in ensemble.work())
    plans = [(ensemble.plan, ensemble.runs) for ensemble in ensembles]
    monitor.on_tick = RunTimeWarning(plans, scheduler, monitor)
    with closing(scheduler.map(work, monitor)) as blocks:
        has_warned = False  # a sweep warns once, not at every point
        for ensemble in ensembles:
            result = ensemble.gather(blocks)
            if ensemble.small_count_warning and not has_warned:
                warnings.warn(ensemble.small_count_warning, SbmlevoWarning, stacklevel=4)
                has_warned = True
            yield result


def repeat_run(model: Model, seed: int, run: int, options: dict[str, Any]) -> dict[str, Floats]:
    """Do one run of an earlier call again, from the options that its result has saved."""
    given = {name: value for name, value in options.items() if name != "start"}
    plan, scheduler = make_plan(model, Options(**given), options.get("start", 0.0)), Scheduler(1)
    with Monitor(1, None, None) as monitor:
        (result,) = results_of([Ensemble(plan, 1, seed, False, scheduler, run)], scheduler, monitor)
    return {name: result[name][0] for name in result}


def _first_columns(data: Floats | Moments, count: int) -> Floats | Moments:
    if isinstance(data, Moments):
        return Moments(data.count, data.mean[:, :count], data.squares[:, :count])
    return data[..., :count]


def _warn(notes: dict[str, str], model: Model) -> None:
    """Give the warnings that `failures.event_warnings` has collected."""
    messages = [message for message in notes.values() if message]
    if rounded := sorted(name for name, message in notes.items() if not message):
        messages.append(
            f"Events assigned amounts to {listing(rounded)} that were rounded to whole numbers. "
            + size_advice(network_of(model).definition, model.system_size)
        )
    for message in messages:
        warnings.warn(message, SbmlevoWarning, stacklevel=5)
