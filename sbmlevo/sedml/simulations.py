"""Translates a SED-ML simulation and its algorithm's parameters into the options of a plan."""

import dataclasses
import json
import math
import warnings
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError, SbmlevoWarning
from sbmlevo.formats.sedml import kisao
from sbmlevo.formats.sedml.reader import Node
from sbmlevo.formats.sedml.writer import portable_seed
from sbmlevo.methods.registry import METHODS, ODE, TAU_LEAP
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, symbols
from sbmlevo.model.intervals import enclose
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.network import Network
from sbmlevo.resources import require_memory
from sbmlevo.results.times import even_times
from sbmlevo.simulation.options import Options
from sbmlevo.simulation.plan import Plan, make_plan

_PARAMETERS = "listOfAlgorithmParameters"
_MIN_RTOL = 1e-13
_MAX_SHRINKAGE = 1e6  # allowed for in a compartment whose size has no known lower bound


class Simulation:
    """A time course, one step from wherever a model is, or a steady state.

    The plan for a steady state only records the state that it is given, as a step of length 0.
    """

    def __init__(self, node: Node, root: Node) -> None:
        if node.tag not in ("uniformTimeCourse", "oneStep", "steadyState"):
            raise node.unsupported("only time courses, single steps and steady states are")
        algorithm = node.child("algorithm")
        self.id, self.term = node.id, kisao.number_of(algorithm["kisaoID"]) or 0
        self.is_steady_state = node.tag == "steadyState"
        self._options: dict[str, Any] = {"method": _method(node, self.term)}
        general = [p for p in root.children(_PARAMETERS) if _term(p) != kisao.SEED]
        for parameter in (*general, *algorithm.children(_PARAMETERS)):
            self._options |= _option(parameter, self._options["method"], node)
        # The time at which the model starts; None if it goes on from where it is.
        self._start: float | None = None
        if self.is_steady_state:
            self._options["times"] = [0.0]
            for name in ("rtol", "atol"):  # the search has its own, and ends at round-off
                self._options.pop(name, None)
        elif node.tag == "oneStep":
            step = node.number("step")
            self._options["times"] = [step]
            if step < 0:
                raise ModelError(f"The step of the {node} is negative.")
        else:
            self._start = node.number("initialTime")
            span = node.number("outputStartTime"), node.number("outputEndTime"), steps_of(node)
            if not self._start <= span[0] <= span[1]:
                raise ModelError(f"The times of the {node} are not in order.")
            self._options["times"] = even_times(*span)
            for annotation in algorithm.children("annotation"):
                if annotation.tag == "options":
                    self._options |= self._annotated_options(annotation.text, span)
        self.seed: int | None = self._options.pop("seed", None)
        self.runs: int = self._options.pop("runs", 1)
        if self.runs < 1:
            raise ModelError(f"The {node} asks for {self.runs} runs.")
        self.is_deterministic: bool = self._options["method"] == ODE.name
        self.records_firings = isinstance(self._options["times"], str)
        self.points = 0 if self.records_firings else len(self._options["times"])

    def plan(self, model: Model, now: float, select: list[str]) -> Plan:
        """The plan for a model that earlier simulations have brought to the time `now`."""
        options: dict[str, Any] = self._options | {"select": select}
        if "atol" in options:
            options["atol"] *= _atol_scale(model)
        start = now if self._start is None else self._start
        if start == 0:
            return make_plan(model, Options(**options))
        # `make_plan` counts from 0, so the plan is made for the elapsed times and then shifted.
        times = np.add(options.pop("times"), now if self._start is None else 0.0)
        plan = make_plan(model, Options(times=times - start, **options))
        return dataclasses.replace(plan, start=start, times=times, t_end=float(times[-1]))

    def _annotated_options(self, text: str, span: tuple[float, float, int]) -> dict[str, Any]:
        """Return the options that sbmlevo keeps in an annotation when it writes an archive.

        An option is dropped if the SED-ML has been edited since and no longer agrees with it.
        `span` is the SED-ML's first output time, last output time and number of steps.
        """
        try:
            options = dict(json.loads(text))
        except (ValueError, TypeError):
            raise ModelError("The annotation with sbmlevo's options is not valid JSON.") from None
        method = METHODS.get(str(options.get("method")))
        kept = ["until", "dilution", "sample"]
        if method and f"{self.term:07d}" == options.get("kisao", method.kisao):
            unstated = {"tolerance", "step", "critical", "rtol", "atol"} - self._options.keys()
            kept += "method", *unstated
        seed, times = options.get("seed"), options.get("times")
        if isinstance(seed, int):
            is_ode = self._options["method"] == ODE.name  # the SED-ML then states no seed
            if self._options.get("seed") in (portable_seed(seed), None if is_ode else seed):
                kept.append("seed")
        if times == "events" and options.get("t_end") == span[1] and self._start == 0:
            kept += "times", "t_end"
        elif isinstance(times, list) and times:
            annotated_span = times[0], times[-1], max(len(times) - 1, 1)
            if annotated_span == span:
                kept.append("times")
        return {key: options[key] for key in kept if key in options}


def _method(simulation: Node, term: int) -> str:
    """The method that stands for a simulation's algorithm."""
    name, method = simulation.child("algorithm")["kisaoID"], kisao.ALGORITHMS.get(term)
    if simulation.tag == "steadyState":
        if term in kisao.STEADY_STATE_METHODS or method == ODE.name:
            return ODE.name
        raise simulation.unsupported(f"its algorithm {name} is no root finder or ODE solver")
    if method is None:
        raise simulation.unsupported(
            f"its algorithm {name} is no ODE solver, leaping method or "
            "Gillespie-like method for a well-mixed system"
        )
    return method


def _atol_scale(model: Model) -> float:
    """The factor from SED-ML's absolute tolerance to the `atol` of `simulate`.

    The first is meant for concentrations, and the second is one number for all variables, most of
    which are amounts. So the variable that needs the smallest number decides. Some tools mean the
    tolerance for amounts, so a large compartment does not loosen it.
    """
    network, units = network_of(model), []
    for name in network.flows:
        species = network.definition.species.get(name)
        if species is None or name in network.concentrations:
            units.append(1.0)
        else:
            units.append(model.system_size * min(_smallest_size(network, species.compartment), 1.0))
    return min(units, default=1.0)


def _smallest_size(network: Network, compartment: str) -> float:
    """The least size that a compartment is taken to have during a run."""
    size = network.observable(compartment)
    at_start = abs(evaluate(size, {**network.start, TIME: 0.0}))
    if not at_start > 0:  # it holds only amounts
        return 1.0
    if isinstance(size, float):
        return at_start
    ranges = dict.fromkeys(symbols(size), (0.0, math.inf)) | network.ranges
    lower, _ = enclose(size, ranges)
    return lower if lower > 0 else at_start / _MAX_SHRINKAGE


def _option(parameter: Node, method: str, simulation: Node) -> dict[str, Any]:
    """Return the options of `simulate` for one algorithm parameter.

    Warns of an unknown parameter.
    """
    term, leaps = _term(parameter), method == TAU_LEAP.name
    if term in (kisao.SEED, kisao.RUNS):
        value = _whole(parameter)
        if term == kisao.SEED:
            return {"seed": value} if value >= 0 else {}  # RoadRunner's -1 asks for a fresh one
        return {"runs": value}
    if term == kisao.RTOL:
        return {"rtol": max(parameter.number("value"), _MIN_RTOL)}
    if term == kisao.CRITICAL and leaps:
        return {"critical": _whole(parameter)}
    if term == kisao.ATOL or (leaps and term in (kisao.EPSILON, kisao.STEP)):
        name = {kisao.ATOL: "atol", kisao.EPSILON: "tolerance", kisao.STEP: "step"}[term]
        return {name: number} if (number := parameter.number("value")) else {}
    if term not in kisao.SOLVER_TUNING:
        message = f"The algorithm parameter {parameter['kisaoID']} of the {simulation} is ignored."
        warnings.warn(message, SbmlevoWarning, stacklevel=2)
    return {}


def steps_of(node: Node) -> int:
    """The number of steps of a time course or a range."""
    steps = node.number("numberOfSteps", "numberOfPoints")
    if steps < 0 or steps % 1:
        raise ModelError(f"The number of steps of the {node} is {steps:g}.")
    # Allow for two arrays of 8-byte numbers.
    require_memory(16 * steps, f"The steps of the {node}", "Ask for fewer.")
    return int(steps)


def file_seed(root: Node) -> int | None:
    """The seed of a whole document."""
    seeds = [_whole(p) for p in root.children(_PARAMETERS) if _term(p) == kisao.SEED]
    return seeds[-1] if seeds and seeds[-1] >= 0 else None


def _term(parameter: Node) -> int:
    return kisao.number_of(parameter["kisaoID"]) or 0


def _whole(parameter: Node) -> int:
    return int(parameter["value"] if parameter["value"].isdecimal() else parameter.number("value"))
