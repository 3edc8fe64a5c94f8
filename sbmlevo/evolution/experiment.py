"""The compiled loop of an evolution experiment: mutations, dilution, stopping and output.

A run alternates between two things. It carries out mutations one by one until the end of a span.
Then it samples all classes, dilutes, stops or records if that is due, and chooses the next span.
`run_experiment` returns to `blocks.py` when its budget is spent or an array is full, and `phase`
tells it where to go on.
"""

import math

from sbmlevo.engine.dilution import Protocol, check, plan_check
from sbmlevo.engine.status import OK, PAUSED, QUEUE_FULL, ROWS_FULL, STOPPED
from sbmlevo.evolution.genealogy import has_room, keep_lineage
from sbmlevo.evolution.guard import ExperimentGuard, begin_span, should_stop, span_continues
from sbmlevo.evolution.population import (
    BIRTH,
    FLOATS,
    GENEALOGY_FULL,
    GENOTYPE,
    INDEX,
    INTS,
    LINEAGE,
    MIN_LIMIT,
    RECORDED,
    Population,
    begin_lineage,
    drop_extinct,
    find_or_add,
    next_event,
    rehash,
    reschedule,
    sample_all,
)
from sbmlevo.evolution.step_state import Steps
from sbmlevo.evolution.steps import plan_step, reset_steps, step_continues
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Longs, Struct
from sbmlevo.sampling.heap import schedule
from sbmlevo.sampling.streams import scramble, start_stream
from sbmlevo.sampling.variates import binomial

# The phases of a run: not begun; all classes sampled; within a span; paused between dilutions.
NEW, SAMPLED, IN_SPAN, DILUTING = range(4)

RECORD_INTS = 2  # run*points + point, genotype
RECORD_FLOATS = 3  # count, fitness, index


class Experiment(Struct):
    """The runs from `run` up to `end_run`, and a buffer of records that Python empties."""

    population: Population
    protocol: Protocol
    guard: ExperimentGuard
    law_steps: Steps
    founders: Longs
    founder_counts: Floats
    times: Floats
    record_ints: Longs
    record_floats: Floats
    records: int
    first_run: int
    stop_times: Floats  # by run
    transfers: Floats  # by run and point
    run: int
    end_run: int
    point: int  # the next output time
    phase: int
    stop: float  # the next output time, dilution, or time at which the laws set new rates
    is_stopped: bool  # whether the stop condition has been met
    budget: int
    steps: int
    mutations: int


@kernel
def _begin(experiment: Experiment) -> int:
    """Start a run at time 0 with the founders. Returns a status."""
    population = experiment.population
    if not has_room(population.genealogy, len(experiment.founders)):
        return GENEALOGY_FULL
    for index in range(population.count):
        schedule(population.classes.heap, index, math.inf)
    start_stream(population.classes.stream, experiment.run)
    # Numba's generators take 32 bits. With an odd stride, no two runs get the same.
    spread = scramble(population.classes.stream.key[0]) + experiment.run * 0x9E3779B1
    population.query.seed = 1 + (spread & 0xFFFFFFFF)
    population.now, population.count, population.limit = 0.0, 0, MIN_LIMIT
    reset_steps(experiment.law_steps)
    while population.limit < 2 * len(experiment.founders):
        population.limit *= 2
    rehash(population)
    for i in range(len(experiment.founders)):
        index = find_or_add(population, experiment.founders[i])
        if index < 0:  # minus a status
            return -index
        population.classes.sizes[index] = experiment.founder_counts[i]
        begin_lineage(population, index, -1)
    plan_check(experiment.protocol, 0)
    experiment.point, experiment.stop = 0, 0.0
    population.query.effects_left = population.query.mutants_made = 0
    experiment.guard.length, experiment.guard.stalls = math.inf, 0
    return OK


@kernel
def _thin(population: Population, kept: float) -> float:
    """Keep each individual with the probability `kept`, and return how many are left."""
    sizes, total = population.classes.sizes, 0.0
    for index in range(population.count):
        sizes[index] = binomial(population.classes.stream, sizes[index], kept, 1 - kept)
        total += sizes[index]
    return total


@kernel
def _sample_and_dilute(experiment: Experiment) -> int:
    """Sample all classes, stop or dilute if that is due, and drop the extinct ones."""
    population, protocol = experiment.population, experiment.protocol
    total = sample_all(population)
    if total < 0.0:  # minus a status
        return int(-total)
    experiment.is_stopped = should_stop(experiment.guard)
    while not experiment.is_stopped and (
        protocol.next_time <= population.now or total >= protocol.capacity
    ):
        if experiment.budget <= 0:  # with a factor near 1, a great many transfers can be due
            experiment.phase = DILUTING
            return PAUSED
        kept = check(protocol, total)
        if kept < 1.0:
            experiment.budget -= 1 + population.count
            total, experiment.stop = _thin(population, kept), population.now
            experiment.is_stopped = should_stop(experiment.guard)
    if experiment.is_stopped:
        experiment.stop_times[experiment.run - experiment.first_run] = population.now
    drop_extinct(population)
    experiment.budget -= 1 + 4 * population.count
    return OK


@kernel
def _record(experiment: Experiment) -> None:
    """Add a record for each class at the next output time."""
    ints, floats = experiment.population.ints, experiment.population.floats
    out_ints, out_floats = experiment.record_ints, experiment.record_floats
    for index in range(experiment.population.count):
        int_row, float_row, at = index * INTS, index * FLOATS, experiment.records * RECORD_INTS
        out_ints[at] = experiment.run * len(experiment.times) + experiment.point
        out_ints[at + 1], ints[int_row + RECORDED] = ints[int_row + GENOTYPE], 1
        keep_lineage(experiment.population.genealogy, ints[int_row + LINEAGE], experiment.run)
        at = experiment.records * RECORD_FLOATS
        out_floats[at] = experiment.population.classes.sizes[index]
        out_floats[at + 1] = floats[float_row + BIRTH]
        out_floats[at + 2] = floats[float_row + INDEX]
        experiment.records += 1
    row = (experiment.run - experiment.first_run) * len(experiment.times)
    experiment.transfers[row + experiment.point] = experiment.protocol.checks
    experiment.point += 1


@kernel
def _record_and_plan(experiment: Experiment) -> int:
    """Record the output that is due, and begin the next span. All classes must be sampled.

    Returns `STOPPED` if the run is over. After `ROWS_FULL` or `QUEUE_FULL`, it is called again.
    """
    population, times, guard = experiment.population, experiment.times, experiment.guard
    # After a stop or an extinction, all the remaining output times get the present state.
    is_over = experiment.is_stopped or not (population.count or guard.reads_time)
    while experiment.point < len(times) and (times[experiment.point] <= population.now or is_over):
        if (experiment.records + population.count) * RECORD_INTS > len(experiment.record_ints):
            return ROWS_FULL
        _record(experiment)
    if experiment.point == len(times):
        return STOPPED
    if 2 * population.count > population.limit:  # keep the hash table at most half full
        if 2 * population.limit > len(population.buckets):
            return QUEUE_FULL
        population.limit *= 2
        rehash(population)
    if population.now >= experiment.stop:
        experiment.stop = min(times[experiment.point], experiment.protocol.next_time)
        experiment.steps += 1
        if population.rates.is_on:
            status = plan_step(experiment.law_steps, experiment.stop, experiment.protocol.checks)
            if status != OK:
                return status
            experiment.stop = population.rates.end
    guard.end = experiment.stop
    status = begin_span(guard, experiment.stop) if guard.is_on else OK
    population.classes.horizon = guard.end
    for index in range(population.count):
        reschedule(population, index)
    return status


@kernel_entry
def run_experiment(experiment: Experiment) -> int:
    """Go on with the runs. Returns `OK` when all are done, or else why it had to return."""
    population, guard = experiment.population, experiment.guard
    while experiment.run < experiment.end_run:
        experiment.budget -= population.work
        population.work = 0
        if experiment.budget <= 0:
            return PAUSED
        if experiment.phase == SAMPLED:
            status = _record_and_plan(experiment)
            if status == STOPPED:
                experiment.run += 1
                experiment.phase = NEW
                continue
            if status != OK:
                return status
            experiment.phase = IN_SPAN
            continue
        # Each branch either goes on within the span, or falls through to sample all classes.
        if experiment.phase == NEW:
            status = _begin(experiment)
        elif experiment.phase == DILUTING:
            status = OK
        elif population.classes.heap.times[0] >= guard.end:  # no event is left in the span
            population.now, status = guard.end, OK
        else:
            status = next_event(population)
            if status != OK:
                return status
            experiment.budget -= 8
            if not population.change:  # the class was due, but nothing fired
                continue
            experiment.steps += 1
            experiment.mutations += population.is_mutant
            has_spare_class = population.count < population.limit
            if population.rates.is_on and not step_continues(experiment.law_steps):
                experiment.stop = population.now
            elif has_spare_class and (not guard.is_on or span_continues(guard)):
                continue
        if status == OK:
            status = _sample_and_dilute(experiment)
        if status != OK:
            return status
        experiment.phase = SAMPLED
    return OK
