"""From a SED-ML task to the ensembles that it asks for."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError, SbmlevoWarning
from sbmlevo.formats.files import TextFile, about
from sbmlevo.formats.sedml.reader import Node
from sbmlevo.formats.sedml.writer import EPSILON, RUNS, SEED
from sbmlevo.methods.registry import METHODS
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME
from sbmlevo.model.model import Model, network_of
from sbmlevo.resources import require_memory
from sbmlevo.results.times import even_times
from sbmlevo.simulation.plan import Plan, make_plan

# Terms of the Kinetic Simulation Algorithm Ontology. All exact methods sample the same process,
# so one that is not here under its own name gets the best of those that are.
_METHODS = {29: "direct", 38: "sdm", 329: "rssa", 610: "rssa", 39: "tau-leap", 46: "tau-leap"}
_METHODS |= dict.fromkeys((15, 27, 241, 319, 333, 586), "auto")
_MAX_DEPTH = 20
_PARAMETERS = "listOfAlgorithmParameters"

Loader = Callable[[TextFile], Model]
Changes = dict[Node, dict[str, float]]  # each with the values of the ranges that it can read


@dataclass
class Batch:
    """Consecutive runs of one model."""

    model: Model
    options: dict[str, Any]  # of `simulate`
    runs: int

    def plan(self, select: list[str]) -> Plan:
        """The plan of these runs. Their seed is that of the task."""
        options = {name: value for name, value in self.options.items() if name != "seed"}
        return make_plan(self.model, **options, select=select)


class Tasks:
    """The tasks of one document."""

    def __init__(self, root: Node, file: TextFile, load: Loader) -> None:
        self._root, self._file, self._load = root, file, load
        self._models: dict[str, Model | None] = {}
        self._options: dict[str, dict[str, Any]] = {}

    def batches(self, name: str) -> list[Batch]:
        """All runs of a task, in order."""
        merged: list[Batch] = []
        for batch in self._expand(self._root.find("listOfTasks", name), {}, 0):
            if merged and network_of(merged[-1].model).given == network_of(batch.model).given:
                merged[-1].runs += batch.runs
            else:
                merged.append(batch)
        return merged

    def model(self, name: str) -> Model:
        """A model with its changes."""
        if name not in self._models:
            self._models[name] = None
            node = self._root.find("listOfModels", name)
            if not any(word in node.get("language", "sbml") for word in ("sbml", "antimony")):
                raise node.unsupported(f"its language is {node['language']}")
            source = node["source"]
            if source.lstrip("#") in {other.id for other in self._root.children("listOfModels")} - {
                name
            }:
                model = self.model(source.lstrip("#"))
            else:
                file = self._file.fetch(source)
                with about(source):
                    model = self._load(file)
            for change in node.children("listOfChanges"):
                model = self._apply(change, name, model, {})
            self._models[name] = model
        if (known := self._models[name]) is None:
            raise ModelError(f"The model '{name}' is defined in terms of itself.")
        return known

    def _changed(self, name: str, changes: Changes) -> Model:
        """A model with the changes of the repeated tasks around it, the outermost first."""
        model = self.model(name)
        for change, ranges in changes.items():
            if change.get("modelReference", name) == name:
                model = self._apply(change, name, model, ranges)
        return model

    def _apply(self, node: Node, own: str, model: Model, ranges: Mapping[str, float]) -> Model:
        if node.tag not in ("changeAttribute", "computeChange", "setValue") or node.get("symbol"):
            raise node.unsupported(
                "only the values of parameters, species and compartments can be changed"
            )
        if node.tag == "changeAttribute":
            value = node.number("newValue")
        else:
            value = _value(
                node, ranges, lambda name: model if name in ("", own) else self.model(name)
            )
        key = node.key(model, initial=True)
        return model.with_values(
            {key: value * model.system_size if key in model.species else value}
        )

    def _expand(self, task: Node, changes: Changes, depth: int) -> Iterator[Batch]:
        if task.tag == "task":
            model = self._changed(task["modelReference"], changes)
            options = self._simulation(task["simulationReference"])
            yield Batch(
                model, {k: v for k, v in options.items() if k != "runs"}, options.get("runs", 1)
            )
            return
        subtasks = list(task.children("listOfSubTasks"))
        if task.tag != "repeatedTask" or len(subtasks) != 1 or depth > _MAX_DEPTH:
            raise task.unsupported("a task must be plain, or repeat one other task")
        if task.get("resetModel", "true") not in ("true", "1"):
            raise task.unsupported(
                "each repeat must start afresh; set resetModel to true (reset=true in phraSED-ML)"
            )
        inner = self._root.find("listOfTasks", subtasks[0]["task"])
        own = [*task.children("listOfChanges"), *subtasks[0].children("listOfChanges")]
        ranges = {
            r.id: _range(r) for r in task.children("listOfRanges") if r.tag != "functionalRange"
        }
        repeats = len(ranges.get(task["range"], ()))
        if not repeats or any(len(values) < repeats for values in ranges.values()):
            raise task.unsupported("its main range must be a list of values, and the shortest one")
        if not own and inner.tag == "task":
            batch = next(self._expand(inner, changes, depth + 1))
            yield Batch(batch.model, batch.options, batch.runs * repeats)
            return
        for index in range(repeats):
            current = {name: float(values[index]) for name, values in ranges.items()}
            for node in task.children("listOfRanges"):
                if node.tag == "functionalRange":
                    current[node.id] = _value(node, current, lambda m: self._changed(m, changes))
            yield from self._expand(inner, changes | dict.fromkeys(own, current), depth + 1)

    def _simulation(self, name: str) -> dict[str, Any]:
        if name not in self._options:
            self._options[name] = _time_course(
                self._root.find("listOfSimulations", name), self._root
            )
        return self._options[name]


def _value(node: Node, ranges: Mapping[str, float], model_of: Callable[[str], Model]) -> float:
    """What an element's formula gives, with the initial values of the models that it reads."""
    values = {**ranges, TIME: 0.0} | node.parameters()
    for variable in node.children("listOfVariables"):
        if variable.get("target").startswith("#") and variable["target"][1:] in ranges:
            values[variable.id] = ranges[variable["target"][1:]]
            continue
        model = model_of(variable.get("modelReference"))
        key = variable.key(model, initial=True)
        network = network_of(model)
        value = evaluate(network.observable(key), {**network.start, TIME: 0.0})
        values[variable.id] = value / model.system_size if key in model.species else value
    return evaluate(node.formula(values), values)


def _steps(node: Node) -> int:
    steps = node.number("numberOfSteps", "numberOfPoints")
    if steps < 0 or steps % 1:
        raise ModelError(f"The number of steps of the {node} is {steps:g}.")
    require_memory(16 * steps, f"The steps of the {node}", "Ask for fewer.")
    return int(steps)


def _range(node: Node) -> Any:
    if node.tag == "vectorRange":
        return [value.number() for value in node.children()]
    if node.tag != "uniformRange":
        raise node.unsupported()
    ends = node.number("start"), node.number("end")
    if node.get("type", "linear") == "linear":
        return np.linspace(*ends, _steps(node) + 1)
    if node["type"] != "log" or min(ends) <= 0:
        raise node.unsupported("a range must be linear, or logarithmic between positive ends")
    return np.geomspace(*ends, _steps(node) + 1)


def _term(node: Node) -> str:
    return node["kisaoID"].replace("_", ":")


def _whole(parameter: Node) -> int:
    return int(parameter["value"] if parameter["value"].isdecimal() else parameter.number("value"))


def file_seed(root: Node) -> int | None:
    """The seed of a whole document. That of a simulation is among the options of its batches."""
    seeds = [_whole(p) for p in root.children(_PARAMETERS) if _term(p) == SEED]
    return seeds[-1] if seeds else None


def _time_course(node: Node, root: Node) -> dict[str, Any]:
    if node.tag != "uniformTimeCourse":
        raise node.unsupported("only time courses are")
    if node.number("initialTime") != 0:
        raise node.unsupported("its initialTime is not 0")
    algorithm = node.child("algorithm")
    term = _term(algorithm)
    digits = term.rpartition(":")[2]
    method = _METHODS.get(int(digits)) if digits.isdecimal() else None
    if method is None:
        raise node.unsupported(
            f"its algorithm {term} is not a stochastic one that sbmlevo has; "
            "KISAO:0000029 is the direct method"
        )
    start, end, steps = node.number("outputStartTime"), node.number("outputEndTime"), _steps(node)
    options: dict[str, Any] = {"times": even_times(start, end, steps), "method": method}
    general = [p for p in root.children(_PARAMETERS) if _term(p) != SEED]  # see `file_seed`
    for parameter in (*general, *algorithm.children(_PARAMETERS)):
        key = _term(parameter)
        if key in (SEED, RUNS):
            options["seed" if key == SEED else "runs"] = _whole(parameter)
        elif key == EPSILON and method == "tau-leap":
            options["tolerance"] = parameter.number("value")
        else:
            warnings.warn(
                f"The algorithm parameter {key} of the {node} does not apply.",
                SbmlevoWarning,
                stacklevel=2,
            )
    for own in algorithm.children("annotation"):
        if own.tag == "options":
            options |= _own_options(own.text, term, (start, end, steps))
    return options


def _own_options(text: str, term: str, span: tuple[float, float, int]) -> dict[str, Any]:
    """What our own archives say beyond SED-ML. Where the SED-ML was edited since, that wins."""
    try:
        options = dict(json.loads(text))
    except (ValueError, TypeError):
        raise ModelError("The annotation with sbmlevo's options is not valid JSON.") from None
    method = METHODS.get(str(options.get("method")))
    kept = ["until", "dilution"]
    if method and term.endswith(str(options.get("kisao", method.kisao))):
        kept += "method", "tolerance", "step", "critical"
    times = options.get("times")
    if times == "events" and options.get("t_end") == span[1]:
        kept += "times", "t_end"
    elif (
        isinstance(times, list) and times and (times[0], times[-1], max(len(times) - 1, 1)) == span
    ):
        kept.append("times")
    return {key: options[key] for key in kept if key in options}
