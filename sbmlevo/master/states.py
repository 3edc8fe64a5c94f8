"""The states that a model can reach, and the propensities of its channels in them.

A state is a row with the count of each species that reactions change. The search runs forward for
fixation and exact distributions, and backward, against the reactions, for retrodiction.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbmlevo.engine.run import Run, new_run, upper_bound
from sbmlevo.engine.tables import FIRST, build_tables, slots_of
from sbmlevo.errors import ModelError, listing
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model, cached_by_model, network_of
from sbmlevo.model.text import number_text
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Struct

OUTSIDE = -1  # the target of an edge that leads to a state which the search has left out


def require_autonomous(model: Model, analysis: str) -> None:
    """Refuse a model whose rates depend on more than its counts, or whose start is random."""
    network = network_of(model)
    shifted = [name for channel in network.channels for name in channel.shifts]
    if continuous := dict.fromkeys([*network.flows, *shifted]):
        raise ModelError(
            f"{analysis} cannot take rate rules or continuous species, and this model changes "
            f"{listing(continuous)} by real amounts."
        )
    if random := dict(network.random_start):
        raise ModelError(
            f"{analysis} cannot take random initial values, and this model draws "
            f"{listing(random)}. Set a number in place of the draw, with with_values or --set."
        )
    if network.events:
        names = listing(event.id for event in network.events)
        raise ModelError(f"{analysis} cannot take a model with events, and this one has {names}.")
    if timed := [channel.id for channel in network.channels if TIME in symbols(channel.factor)]:
        raise ModelError(
            f"{analysis} cannot take laws that depend on time, as that of {listing(timed)} does."
        )
    if not network.counted:
        raise ModelError(f"{analysis} needs a model with a reaction that changes a species.")


def propensity_workspace(model: Model) -> Run:
    """A `Run` in which kernels evaluate the propensities of a model whose rates are constant in
    time, or change in steps.
    """
    tables = cached_by_model(model, "tables", lambda: build_tables(network_of(model)))
    return new_run(tables, np.zeros(len(tables.kind), np.int32))


def change_matrix(model: Model) -> Floats:
    """What one firing does to the counts, as a matrix of channels by species."""
    rows = [model.species.index(name) for name in network_of(model).counted]
    return model.stoichiometry[rows, :].T.toarray().astype(float)


@kernel
def rate_into(run: Run, channel: int) -> float:
    """The rate at which a channel leads to the run's state; 0 if it would start below zero."""
    tables, values, possible = run.tables, run.values, True
    first, end = tables.change_start[channel], tables.change_start[channel + 1]
    for i in range(first, end):
        values[tables.change_slot[i]] -= tables.change_step[i]
        possible &= values[tables.change_slot[i]] >= 0.0
    rate = upper_bound(run, channel) if possible else 0.0
    for i in range(first, end):
        values[tables.change_slot[i]] += tables.change_step[i]
    return rate


class _Batch(Struct):
    """The arguments of `_fill_rates`: `states` by species, and `rates` as states by channels."""

    run: Run
    states: Floats
    rates: Floats
    inward: bool


@kernel_entry
def _fill_rates(batch: _Batch) -> int:
    """Evaluate each channel's rate out of each state or, if `inward`, into it."""
    run = batch.run
    width, channels = run.tables.counted_end - FIRST, len(run.factors)
    for row in range(len(batch.states) // width):
        for i in range(width):
            run.values[FIRST + i] = batch.states[row * width + i]
        for j in range(channels):
            batch.rates[row * channels + j] = (
                rate_into(run, j) if batch.inward else upper_bound(run, j)
            )
    return 0


class RateTable:
    """The rates of all channels at many states at once.

    Attributes:
        changes: The `change_matrix`.
        stop_condition: A formula of the counts, or None. No channel fires where it holds.
    """

    def __init__(self, model: Model, stop_condition: Formula | None = None) -> None:
        self.network, self.changes = network_of(model), change_matrix(model)
        self.stop_condition = stop_condition
        self._batch = _Batch(run=propensity_workspace(model))

    def set_variables(self, values: Mapping[str, float]) -> None:
        """Give the time, and the variables that are not counts, other values from now on."""
        run, slots = self._batch.run, slots_of(self.network)
        for name, value in values.items():
            run.values[slots[name]] = value
        for channel in run.tables.stepwise:
            run.factors[channel] = evaluate(self.network.channels[channel].factor, values)

    def is_stopped(self, states: Floats) -> Any:
        """For each state, whether there is a stop condition and it holds."""
        if self.stop_condition is None:
            return np.zeros(len(states), dtype=bool)
        rows = (dict(zip(self.network.counted, row, strict=True)) for row in states.tolist())
        return np.array([evaluate(self.stop_condition, row) != 0 for row in rows], dtype=bool)

    def __call__(self, states: Floats, inward: bool = False) -> Floats:
        """The rates out of the states or, if `inward`, into them, as states by channels."""
        if self.stop_condition is None:
            return self._evaluate(states, inward)
        rates, running = np.zeros((len(states), len(self.changes))), ~self.is_stopped(states)
        rates[running] = self._evaluate(states[running], inward)
        return rates

    def _evaluate(self, states: Floats, inward: bool) -> Floats:
        """The rates regardless of the stop condition. Raises `ModelError` if one is not finite."""
        batch = self._batch
        batch.states, batch.inward = states, inward
        batch.rates = rates = np.empty((len(states), len(self.changes)))
        _fill_rates(batch)
        if not rates.sum() < math.inf:
            row, channel = divmod(np.nan_to_num(rates, nan=math.inf).argmax(), len(self.changes))
            state = states[row] - self.changes[channel] if inward else states[row]
            counts = dict(zip(self.network.counted, state, strict=True))
            culprit = self.network.channels[channel]
            where = ", ".join(f"{s} = {number_text(counts[s])}" for s in culprit.reads(counts))
            place = f" at {where}" if where else ""
            raise ModelError(f"The rate of reaction '{culprit.id}' is NaN or infinite{place}.")
        return rates


class StateSpace(NamedTuple):
    """The states that `explore` found, and the edges that it followed from them."""

    states: Floats  # (states, species); those of the start come first
    # By edge. After a backward search, the reaction leads from the target to the source.
    sources: Any
    targets: Any  # the number of a state, or `OUTSIDE`
    channels: Any
    rates: Floats


class Rates(Protocol):
    """What `explore` needs of a `RateTable`."""

    changes: Floats

    def __call__(self, states: Floats, inward: bool = False) -> Floats:
        """The rates out of the states or into them, as states by channels."""


def explore(
    table: Rates,
    start: Floats,
    max_states: int,
    backward: bool = False,
    tick: Callable[[], None] = lambda: None,
) -> StateSpace:
    """Find the first `max_states` states, breadth first, along or against the reactions.

    `start` is one state, or several as rows. `tick` is called now and then, for a time limit.
    """
    changes = -table.changes if backward else table.changes
    changes_state = changes.any(axis=1)
    level = np.atleast_2d(start) + 0.0  # states are looked up by their bytes, so -0.0 must be 0.0
    index = {state.tobytes(): number for number, state in enumerate(level)}
    levels, edges, first = [], [], 0
    # `level` has the states that the last round found, and `first` is the number of its first row.
    while len(level):
        tick()
        rates = table(level, backward)
        row, channel = np.nonzero(rates * changes_state)
        reached = level[row] + changes[channel]
        targets, new = [], []
        # The view turns each row of 8-byte floats into one bytes object, which is its key.
        for n, key in enumerate(reached.view(f"V{8 * level.shape[1]}").ravel().tolist()):
            if key not in index and len(index) < max_states:
                index[key] = len(index)
                new.append(n)
            targets.append(index.get(key, OUTSIDE))
        levels.append(level)
        edges.append((first + row, np.array(targets, np.int64), channel, rates[row, channel]))
        first, level = first + len(level), reached[new]
    return StateSpace(np.concatenate(levels), *map(np.concatenate, zip(*edges, strict=True)))
