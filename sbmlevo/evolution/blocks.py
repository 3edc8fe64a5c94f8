"""The task that runs a block of an experiment's runs, in a thread or on a worker.

`EvolutionTask` allocates the structs of `experiment.py` and calls its kernel until the runs are
done. Between calls it enlarges arrays that are full, and reduces the kernel's records to a `Block`.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sbmlevo.ancestry.coalescent import trace_back
from sbmlevo.ancestry.recorder import Recorder
from sbmlevo.engine import status
from sbmlevo.engine.classes import Classes
from sbmlevo.engine.dilution import new_protocol
from sbmlevo.errors import RunError
from sbmlevo.evolution.experiment import RECORD_FLOATS, RECORD_INTS, Experiment, run_experiment
from sbmlevo.evolution.genealogy import capacity, enlarge_genealogy, genotype_table, new_genealogy
from sbmlevo.evolution.guard import RUNAWAY, new_guard
from sbmlevo.evolution.landscape import BaseLandscape, bad_answer_message
from sbmlevo.evolution.landscape_call import MAX_RATE, MIN_RATE
from sbmlevo.evolution.law_rates import BAD_LAW, LAW_TOO_FAST, new_law_rates
from sbmlevo.evolution.laws import Laws
from sbmlevo.evolution.population import (
    GENEALOGY_FULL,
    GENOTYPE,
    INTS,
    MIN_LIMIT,
    NEEDS_EFFECTS,
    TOO_FAST,
    TOO_SLOW,
    Population,
    enlarge,
)
from sbmlevo.evolution.steps import new_steps
from sbmlevo.execution.monitor import TimeSlices
from sbmlevo.execution.scheduler import Report
from sbmlevo.model.dilution import Dilution
from sbmlevo.model.formula import TIME, Formula
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory
from sbmlevo.results.trees import Tree
from sbmlevo.sampling.streams import Stream, stream_key

Table = dict[str, Any]

SERIES = ("population", "mean_index", "mean_fitness", "diversity", "richness")
# A generous estimate of the memory for one class, one lineage, or one row of the abundances.
_ROW_BYTES = 200
_RECORD_ADVICE = (
    "It has rows for each mutation, and for each genotype at each step. Shorten the run, or lower "
    "the mutation rate, the population or the number of points."
)


@dataclass
class Block:
    """The outcome of some runs."""

    series: Floats  # SERIES x runs x points
    stop_times: Floats
    transfers: Floats  # runs x points
    abundance: list[Table] = field(default_factory=list)
    genotypes: list[Table] = field(default_factory=list)
    trees: list[Tree] = field(default_factory=list)  # with `sample`, one for each run
    steps: int = 0
    mutations: int = 0


def concatenated(tables: list[Table]) -> Table:
    """One table with the rows of several."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


@dataclass(frozen=True, eq=False)
class EvolutionTask:
    """Everything that defines an experiment. Calling it simulates a block of runs."""

    landscape: BaseLandscape
    founders: dict[int, int]
    times: Floats
    dilution: Dilution | None
    until: Formula | None
    laws: Laws
    tolerance: float
    step: float
    seed: int
    keep_genotypes: bool
    sample: int  # 0 for none

    def machine_code(self) -> tuple[str | bool, ...]:
        """A key that tells which compiled code the task needs."""
        return (
            type(self.landscape).__name__,
            self.laws != Laws(),
            TIME in self.laws.names,
            bool(self.sample),
        )

    def prepare(self) -> None:
        """Compile or load the code that the task needs."""
        self._experiment(range(0))
        run_experiment.load()
        if self.sample:
            trace_back.load()

    def __call__(self, runs: range, report: Report, scratch: dict[Any, Any]) -> Block:
        """Simulate the runs with these numbers."""
        experiment, slices = self._experiment(runs), scratch.setdefault("slices", TimeSlices())
        population = experiment.population
        series = np.zeros((len(SERIES), len(runs), len(self.times)))
        series[1:3] = np.nan  # the two means, where nobody is left
        block = Block(series, experiment.stop_times, experiment.transfers)

        if self.sample:
            self._run_with_trees(experiment, block, runs, slices, report)
        else:
            self._run(experiment, block, runs, slices, report)
        self._take_records(experiment, block, runs)
        block.genotypes = [genotype_table(population.genealogy)]
        block.steps, block.mutations = experiment.steps, experiment.mutations
        return block

    def _run_with_trees(
        self, experiment: Experiment, block: Block, runs: range, slices: TimeSlices, report: Report
    ) -> None:
        """Do the runs one at a time, and draw the tree of each from its record."""
        population, recorder = experiment.population, Recorder(_RECORD_ADVICE)
        population.classes.record, population.classes.is_recorded = recorder.record, True
        checked_report = recorder.checking(report)
        for run in runs:
            experiment.end_run = run + 1
            self._run(experiment, block, runs, slices, checked_report)
            sizes, genotypes = population.classes.sizes.copy(), population.ints[GENOTYPE::INTS]
            sizes[population.count :] = 0.0
            tick = partial(report, run + 1 - runs.start, "")
            block.trees.append(
                recorder.tree(sizes, genotypes, self.sample, population.now, (self.seed, run), tick)
            )

    def _run(
        self, experiment: Experiment, block: Block, runs: range, slices: TimeSlices, report: Report
    ) -> None:
        """Call the kernel until it has come to `end_run`, and give it what it asks for."""
        population = experiment.population

        def call(budget: int) -> int:
            experiment.budget = budget
            return run_experiment(experiment)

        while (code := slices.run(call)) != status.OK:
            if code == status.QUEUE_FULL:
                size = 2 * len(population.buckets)
                advice = "Lower the mutation rate or the population."
                require_memory(size * _ROW_BYTES, "The living genotypes", advice)
                enlarge(population, size)
            elif code == GENEALOGY_FULL:
                size = 2 * capacity(population.genealogy)
                advice = "Use keep='summary', or fewer runs."
                require_memory(size * _ROW_BYTES, "The genealogy", advice)
                enlarge_genealogy(population.genealogy, size)
            elif code == status.ROWS_FULL:
                self._take_records(experiment, block, runs)
            elif code == NEEDS_EFFECTS:
                self.landscape._supply_effects(population.query)
            elif code != status.PAUSED:
                raise RunError(_failure_message(code, experiment, self.landscape))
            done = experiment.run - runs.start + population.now / (self.times[-1] or 1)
            report(done, f"t = {population.now:.4g}, {population.count:,} genotypes")

    def _experiment(self, runs: range) -> Experiment:
        """Allocate the kernel's structs for a block of runs."""
        address, query = self.landscape._compiled()
        classes = Classes(stream=Stream(key=stream_key(self.seed)))
        population = Population(
            classes=classes,
            rates=new_law_rates(self.laws, classes),
            genealogy=new_genealogy(self.keep_genotypes),
            t_end=self.times[-1],
            landscape=address,
            query=query,
        )
        # The size is a power of two, and over four times the number of founders.
        enlarge(population, max(MIN_LIMIT, 4 << len(self.founders).bit_length()))
        protocol = new_protocol(self.dilution)
        return Experiment(
            population=population,
            protocol=protocol,
            guard=new_guard(population, protocol, self.until),
            founders=list(self.founders),
            founder_counts=list(self.founders.values()),
            law_steps=new_steps(population, self.laws, self.tolerance, self.step),
            times=self.times,
            # The buffer starts with 2^14 records.
            record_ints=np.empty(RECORD_INTS << 14, np.int64),
            record_floats=np.empty(RECORD_FLOATS << 14),
            first_run=runs.start,
            stop_times=np.full(len(runs), np.nan),
            transfers=np.zeros((len(runs), len(self.times))),
            run=runs.start,
            end_run=runs.stop,
        )

    def _take_records(self, experiment: Experiment, block: Block, runs: range) -> None:
        """Empty the buffer into the block, and make sure that the next time point fits."""
        rows, experiment.records = experiment.records, 0
        cell, genotype = experiment.record_ints.reshape(-1, RECORD_INTS)[:rows].T.copy()
        count, fitness, index = experiment.record_floats.reshape(-1, RECORD_FLOATS)[:rows].T.copy()
        run, point = np.divmod(cell, len(self.times))
        if rows:  # the records of one run and time are together, and never split between buffers
            starts = np.flatnonzero(np.diff(cell, prepend=-1))
            values = _series(starts, count, index, fitness)
            block.series[:, run[starts] - runs.start, point[starts]] = values
        if self.keep_genotypes:
            table = {"run": run, "time": self.times[point], "genotype": genotype, "count": count}
            block.abundance.append(table)
            require_abundance_memory(sum(len(part["run"]) for part in block.abundance))
        if (needed := experiment.population.count) * RECORD_INTS > len(experiment.record_ints):
            experiment.record_ints = np.empty(2 * needed * RECORD_INTS, np.int64)
            experiment.record_floats = np.empty(2 * needed * RECORD_FLOATS)


def _series(starts: Any, count: Floats, index: Floats, fitness: Floats) -> list[Floats]:
    """The `SERIES` for groups of records, each of which begins at one of `starts`."""
    richness = np.diff(starts, append=len(count))
    group = np.repeat(np.arange(len(starts)), richness)
    size = np.bincount(group, count)

    def mean(x: Floats) -> Floats:
        # Clipped, so that round-off cannot put the mean of equal values beside that value.
        least, most = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
        return np.clip(np.bincount(group, count * x) / size, least, most)

    diversity = size * size / np.bincount(group, count**2)  # inverse Simpson
    return [size, mean(index), mean(fitness), diversity, richness.astype(float)]


def require_abundance_memory(rows: int) -> None:
    """Refuse to go on recording more abundances than memory holds."""
    advice = "Use keep='summary', or fewer points or runs."
    require_memory(_ROW_BYTES * rows, "The abundances of the genotypes", advice)


def _failure_message(code: int, experiment: Experiment, landscape: BaseLandscape) -> str:
    """The message for a status with which the kernel has failed."""
    query = experiment.population.query
    name = landscape._name(query.genotype)
    when = f"time {experiment.population.now:.6g} in run {experiment.run}"
    if code == status.OVERFLOW:
        return (
            f"The count of genotype {name} overflows 2^53 by {when}. "
            "Add a dilution, or shorten the run."
        )
    if code == RUNAWAY:
        return (
            f"By {when}, growth rates have run away to {experiment.guard.sums.max_growth[0]:.2g}, "
            "and transfers follow too closely for the clock. Let the gains diminish, as with "
            "`epistasis`, or stop sooner, by the time or by `until`."
        )
    if code == TOO_SLOW:
        return (
            f"At {when}, the rates of genotype {name} add up to less than {MIN_RATE:g}, which is "
            "too little to compute with in a run this long. Use a larger unit of time."
        )
    if code == TOO_FAST:
        return (
            f"At {when}, the births or mutations of genotype {name} follow too closely for the "
            "clock, which has 16 digits. Shorten the run, or bring the rates closer together."
        )
    if code == BAD_LAW:
        return (
            f"At {when}, birth_law or death_law gives genotype {name} a rate that is not a number, "
            f"or is over {MAX_RATE:g}. Look for a division by a count that is 0, or the root or "
            "logarithm of a negative number."
        )
    if code == LAW_TOO_FAST:
        return (
            f"At {when}, birth_law or death_law has no bound for genotype {name}, ceases to have a "
            "value, or changes too quickly to be integrated over time."
        )
    if code == status.UNDECIDED_TEST:
        return (
            f"At {when}, it cannot be told when `until` comes to hold. Write it so that the time "
            "stands alone on one side of a comparison."
        )
    return f"At {when}: {bad_answer_message(name, query, code == status.BAD_RATE)}"
