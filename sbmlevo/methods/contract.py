"""What a method is given for a model, and what it must give back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from sbmlevo.engine.continuous.variables import ContinuousVariables
    from sbmlevo.engine.driver import Job
    from sbmlevo.engine.events.conditions import Conditions
    from sbmlevo.engine.record import Record
    from sbmlevo.engine.run import Run
    from sbmlevo.engine.tables import Tables
    from sbmlevo.model.channels import Channel
    from sbmlevo.model.dense_output import DenseOutputNetwork
    from sbmlevo.model.formula import Formula
    from sbmlevo.model.network import Network
    from sbmlevo.native.entries import Entry
    from sbmlevo.native.formulas import Formulas
    from sbmlevo.native.structs import Struct

DEFAULT_RTOL = 1e-8


class Piece(NamedTuple):
    """A term of a channel's propensity that is a rate for each individual of one species."""

    channel: int
    parent: str | None  # that species; None for an inflow, whose rate is the whole term
    rate: Formula


class Floor(Piece):
    """A first-order lower bound on a birth or a death, whose rate BNB sets for each span.

    The next piece is the remainder. Its rate is a sum that ends with a number: minus the floor.
    """

    __slots__ = ()


class MethodOptions(NamedTuple):
    """The checked options of the approximate methods, and of the integrator."""

    tolerance: float = 0.0
    by_species: tuple[tuple[str, float], ...] = ()  # tolerances, if each species has its own
    step: float = 0.0  # 0 for automatic steps
    critical: int = 10
    rtol: float = DEFAULT_RTOL
    atol: float = 0.0  # 0 to follow the model's own scale


class Setup(NamedTuple):
    """What a method is prepared from."""

    network: DenseOutputNetwork
    tables: Tables
    slots: Mapping[str, int]  # where each variable is in a run's values
    watched: Collection[str]  # the counts that conditions or continuous variables depend on
    conditions: Formulas  # the triggers and stop conditions that read a count, for the guard
    every_firing: bool  # whether each firing is to be recorded
    options: MethodOptions
    pieces: Sequence[Piece]  # only for a method that works from rates for each individual
    parents: Sequence[str | None] | None = (
        None  # of the channels, if runs are recorded for `sample`
    )


class VectorRuns(Protocol):
    """A way to do several runs at once, each in a lane of the processor's vector registers.

    A run has the same numbers there as it has alone.
    """

    most_lanes: int  # blocks of runs should be multiples of this

    def width_for(self, runs: int) -> int:
        """The number of lanes to use for some runs."""

    def is_compiled(self, runs: int) -> bool:
        """Whether the machine code for so many runs exists, so that starting costs little."""

    def start(
        self, network: Network, jobs: list[Job], count: int
    ) -> Callable[[int], tuple[int, Job]]:
        """Take over `count` runs from wherever the first job is, with one job for each lane.

        Returns what to call in place of the driver. That takes a budget of work, and gives a
        status and the job of the first run that is not done.
        """


def rates_are_in_the_tables(workspace: Any, index: int, channel: Channel) -> bool:
    """The `load_rate` of a method that keeps no copy of the rates."""
    return True


class PreparedMethod(NamedTuple):
    """A method's kernels for one model. They also serve other models of the same structure.

    Attributes:
        advance: The kernel that advances a run, as `engine.run` describes.
        new_workspace: Makes the struct that the kernels take, for one thread's `Run`. It must
            read rate constants from that run's tables, since those take each model's numbers.
        audit: For the checked mode of `engine.audit`: the kernel that looks for a broken bound.
        load_rate: Puts the new rate of the channel with some index into a workspace. Returns
            False if it cannot; the method is then prepared anew for that model.
        vector_runs: Gives the method's way of doing several runs at once, if a call allows it.
        share_flows: Gives a new workspace the run's continuous variables, for a method that may
            take their steps in place of the integrator.
        share_record: Gives a new workspace the record that it must write for `sample`. Without
            this, every channel is watched, and the driver notes each firing.
    """

    advance: Entry[Any]
    new_workspace: Callable[[Run], Struct]
    audit: Entry[Any] | None = None
    load_rate: Callable[[Any, int, Channel], bool] = rates_are_in_the_tables
    vector_runs: Callable[[Conditions], VectorRuns | None] | None = None
    share_flows: Callable[[Any, ContinuousVariables], None] | None = None
    share_record: Callable[[Any, Record], None] | None = None
