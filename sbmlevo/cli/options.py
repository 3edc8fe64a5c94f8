"""The options that several commands take, each declared once.

A group of options is a dataclass. A command takes all of its flags by having one parameter of that
type, which `with_groups` expands for Typer.
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbmlevo.cli.common import assignments, cluster, number, numbers, source_of, words
from sbmlevo.cli.flag_names import use_flags
from sbmlevo.errors import OptionError, SbmlevoWarning
from sbmlevo.methods.contract import DEFAULT_RTOL
from sbmlevo.methods.registry import METHODS, ODE
from sbmlevo.model.dilution import Dilution, Passage, Regrowth, SerialDilution

if TYPE_CHECKING:
    from sbmlevo.model.model import Model


def flag(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


def switch(name: str, text: str, *names: str) -> Any:
    """Declare an option that takes no value."""
    return typer.Option(name, *names, help=text)


def count_flag(text: str) -> Any:
    """Declare an option that takes a whole number, which may be written as 1e6."""
    return typer.Option(metavar="N", help=text, parser=_count)


def output_flag(text: str, metavar: str = "FILE") -> Any:
    """Declare the option that says where to write."""
    return flag(metavar, text, "--output", "-o")


def _count(text: str) -> int:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"'{text}' is not a whole number.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, so that Typer sees the fields of each group as parameters of its own.

    For example, the parameter `execution: ExecutionOptions` gives the flags --workers, --scheduler,
    --timeout and --progress. The wrapper gathers their values into an `ExecutionOptions` again.
    """
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)
    }
    flat = [
        part.replace(kind=part.KEYWORD_ONLY)
        for name, p in declared.items()
        for part in (inspect.signature(p.annotation).parameters.values() if name in groups else [p])
    ]

    @functools.wraps(command)
    def call(**values: Any) -> None:
        use_flags(values)
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in fields(group)})
        command(**values)

    call.__dict__["__signature__"] = inspect.Signature(flat)
    call.__annotations__ = {p.name: p.annotation for p in flat}
    return call


def changed(group: Any) -> list[str]:
    """Return the names of the options of a group that are not at their defaults."""
    return [f.name for f in fields(group) if getattr(group, f.name) != f.default]


ModelPath = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="An SBML or Antimony file, which may be compressed or in a COMBINE archive; or - for "
        "standard input.",
    ),
]
TEnd = Annotated[
    float | None, flag("T", "The time at which each run ends, in the unit of the rates.")
]
Seed = Annotated[
    int | None,
    flag(
        "N",
        "A whole number that makes the result repeatable. By default a fresh one is drawn and "
        "reported.",
    ),
]
Tolerances = Annotated[
    list[str] | None,
    flag(
        "X|ID=X",
        "Allow an approximation: the relative change in a rate that may go unnoticed. Without "
        "it, the method auto is exact. The default is 0.03 for tau-leap and bnb-leap, and "
        "0.001 for lazy-sdm, which also takes ID=X for each species.",
    ),
]
Until = Annotated[
    str | None,
    flag(
        "CONDITION",
        "Stop each run when this condition holds, as in 'M >= 1000 or W == 0'. It reads the "
        "model's ids and the time. A run that has stopped keeps its last state in later rows.",
    ),
]
Timeout = Annotated[
    float | None, flag("SECONDS", "End with an error if the work takes longer than this.")
]
Progress = Annotated[
    bool | None,
    switch(
        "--progress/--no-progress",
        "Show a progress bar on long work; by default, only at a terminal.",
    ),
]
Plot = Annotated[Path | None, flag("FILE", "Draw the result in this file: .png, .pdf or .svg.")]
AsJson = Annotated[bool, switch("--json", "Print JSON in place of text.")]
Quiet = Annotated[bool, switch("--quiet", "Print only data, warnings and errors.", "-q")]


def tolerance_of(texts: list[str] | None) -> float | dict[str, float] | None:
    """Parse --tolerance: one number, or one for each species."""
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return number("--tolerance", texts[0])
    return assignments("--tolerance", texts)


@dataclass
class LoadOptions:
    """The options of `load`. Each field is passed to it under its own name."""

    system_size: Annotated[
        str,
        flag(
            "N|units",
            "The number of individuals in one unit of substance, for a model whose amounts are "
            "not counts. 'units' takes it from the unit that the model declares.",
        ),
    ] = "1"
    continuous: Annotated[
        list[str] | None,
        flag(
            "ID,...|all",
            "The species that hold real amounts and not counts, or 'all'. A reaction that changes "
            "only such species is a term in their differential equations.",
        ),
    ] = None
    combinatorial: Annotated[
        bool,
        switch(
            "--combinatorial",
            "Read mass action as COPASI does, so that a molecule cannot meet itself: k*A^2 in '2 "
            "A => ...' becomes k*A*(A - 1).",
        ),
    ] = False

    def keywords(self) -> dict[str, Any]:
        """Return the arguments of `load`."""
        given = {field.name: getattr(self, field.name) for field in fields(LoadOptions)}
        if self.system_size != "units":
            given["system_size"] = number("--system-size", self.system_size)
        names = words(self.continuous)
        given["continuous"] = "all" if names == ["all"] else names or None
        return given

    def load(self, path: str, values: dict[str, float] | None = None) -> "Model":
        """Load the model in a file or on standard input, and set some of its values."""
        from sbmlevo.formats.sources import load
        from sbmlevo.model.model import network_of

        with warnings.catch_warnings():
            # --set may remove the cause of these, so they are given below, for the final values.
            warnings.filterwarnings("ignore", "Initial amounts were rounded|The model comes from")
            model = load(source_of(path), **self.keywords())
            model = model.with_values(values) if values else model
        if message := network_of(model).scale_warning():
            warnings.warn(message, SbmlevoWarning, stacklevel=2)
        return model


@dataclass
class ModelOptions(LoadOptions):
    """The options of `load`, and the values to change afterwards."""

    set: Annotated[
        list[str] | None,
        flag("ID=VALUE", "Change a parameter or an initial count. It may be repeated."),
    ] = None

    def model(self, path: str, method: str = "auto") -> "Model":
        """Load a model with these values. For the method 'ode', all species are continuous."""
        load_options = replace(self, continuous=["all"]) if method == ODE.name else self
        return load_options.load(path, assignments("--set", self.set))


@dataclass
class RunOptions:
    """The options that `simulate` and `evolve` share: the runs, their times, and dilution."""

    t_end: TEnd = None
    points: Annotated[
        int, count_flag("The number of evenly spaced output times, with 0 and the end.")
    ] = 101
    runs: Annotated[int, count_flag("The number of independent runs.")] = 1
    seed: Seed = None
    dilution: Annotated[
        str | None,
        flag(
            "LIMIT,TARGET,INTERVAL",
            "At each interval of time, if the population is above the limit, keep each individual "
            "with probability target/population. Give at most one of --dilution, --passage and "
            "--regrowth.",
        ),
    ] = None
    passage: Annotated[
        str | None,
        flag(
            "FACTOR,INTERVAL",
            "At each interval of time, keep each individual with probability 1/factor.",
        ),
    ] = None
    regrowth: Annotated[
        str | None,
        flag(
            "CAPACITY,FACTOR",
            "Whenever the population reaches the capacity, keep each individual with probability "
            "1/factor. The result counts these transfers, and the generations.",
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the fields as keyword arguments, with the three ways to dilute as one."""
        given = vars(self) | {"dilution": self._dilution()}
        del given["passage"], given["regrowth"]
        return given

    def _dilution(self) -> Dilution | None:
        """Return the protocol that --dilution, --passage or --regrowth gives, if any."""
        # How many numbers each given flag has. Only one of the three flags may be given.
        sizes = [len(words([x])) for x in (self.dilution, self.passage, self.regrowth) if x]
        if not sizes:
            return None
        if self.dilution and sizes == [3]:
            limit, target, interval = numbers("--dilution", self.dilution)
            return SerialDilution(limit, target, interval=interval)
        if self.passage and sizes == [2]:
            factor, interval = numbers("--passage", self.passage)
            return Passage(factor, interval=interval)
        if self.regrowth and sizes == [2]:
            capacity, factor = numbers("--regrowth", self.regrowth)
            return Regrowth(capacity, factor)
        raise OptionError(
            "Give either --dilution LIMIT,TARGET,INTERVAL or --passage FACTOR,INTERVAL or "
            "--regrowth CAPACITY,FACTOR."
        )


@dataclass
class SimulationOptions(RunOptions):
    """The options of `simulate`, which add the method, its tuning, and what is recorded."""

    method: Annotated[
        str,
        flag(
            "NAME",
            f"One of {', '.join(METHODS)}; "
            "or auto, which chooses from the model's structure, as 'sbmlevo inspect' explains. "
            "ode solves the rate equations.",
        ),
    ] = "auto"
    tolerance: Tolerances = None
    step: Annotated[float | None, flag("DT", "A fixed step in time, for tau-leap or bnb-leap.")] = (
        None
    )
    critical: Annotated[
        int | None,
        flag(
            "N",
            "In tau-leap, a reaction that could use up a reactant in fewer firings than this "
            "fires one at a time. The default is 10.",
        ),
    ] = None
    rtol: Annotated[
        float,
        flag(
            "X",
            "The relative error allowed in a step of whatever is integrated, such as rate rules. "
            "It is at least 1e-13.",
        ),
    ] = DEFAULT_RTOL
    atol: Annotated[
        float | None,
        flag(
            "X",
            "The absolute error allowed in such a step, in individuals for a species. By default "
            "it follows the scale of each variable.",
        ),
    ] = None
    until: Until = None
    times: Annotated[
        str | None,
        flag(
            "T1,T2,...|events",
            "Any increasing output times, in place of --t-end and --points. 'events' gives one "
            "run up to --t-end, with a row for each firing of a reaction and each event.",
        ),
    ] = None
    select: Annotated[
        list[str] | None,
        flag(
            "ID,...",
            "The ids to record; by default all species. X is a count, and [X] a concentration. "
            "Parameters, compartments and reactions can be named too.",
        ),
    ] = None
    keep: Annotated[
        str,
        flag(
            "runs|summary",
            "Keep every run, or only the means and standard deviations, which need little memory.",
        ),
    ] = "runs"

    def keywords(self) -> dict[str, Any]:
        """Return the arguments of `simulate`."""
        listed = self.times not in (None, "events")
        return super().keywords() | {
            "times": numbers("--times", self.times) if listed else self.times,
            "tolerance": tolerance_of(self.tolerance),
            "select": words(self.select) or None,
        }


@dataclass
class ExecutionOptions:
    """The options for threads, a cluster, the time limit and the progress bar."""

    workers: Annotated[
        int | None,
        flag(
            "N",
            "The number of threads; by default, all usable cores. It does not change the result.",
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        flag(
            "ADDRESS",
            "Do the runs on the Dask cluster whose scheduler has this address. It needs the extra "
            "'dask'.",
        ),
    ] = None
    timeout: Timeout = None
    progress: Progress = None

    @contextmanager
    def keywords(self, quiet: bool) -> Iterator[dict[str, Any]]:
        """Connect to the cluster, if there is one, and yield the options as keyword arguments."""
        given: dict[str, Any] = vars(self) | {"progress": False if quiet else self.progress}
        with cluster(given.pop("scheduler")) as executor:
            yield given | {"executor": executor}
