"""From a SED-ML task to the ensembles that it asks for."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError, SbmlevoWarning
from sbmlevo.formats.files import TextFile, about
from sbmlevo.formats.sedml_reader import Node
from sbmlevo.formats.sedml_writer import EPSILON, RUNS, SEED
from sbmlevo.formats.sources import load_file
from sbmlevo.methods.registry import METHODS
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, symbols
from sbmlevo.model.model import Model
from sbmlevo.model.scope import concentration_of
from sbmlevo.resources import require_memory

# Terms of the Kinetic Simulation Algorithm Ontology. All exact methods sample the same process,
# so one that is not here under its own name gets the best of those that are.
_METHODS = {29: "direct", 38: "sdm", 329: "rssa", 610: "rssa", 39: "tau-leap", 46: "tau-leap"}
_METHODS |= dict.fromkeys((15, 27, 241, 319, 333, 586), "auto")
_MAX_DEPTH = 20


@dataclass
class Batch:
    """Consecutive runs of one model."""

    model: Model
    options: dict[str, Any]  # of `simulate`
    runs: int


class Tasks:
    """The tasks of one document."""

    def __init__(self, root: Node, file: TextFile, system_size: float | str) -> None:
        self._root, self._file, self._system_size = root, file, system_size
        self._models: dict[str, Model | None] = {}
        self._options: dict[str, dict[str, Any]] = {}

    def batches(self, name: str) -> list[Batch]:
        """All runs of a task, in order."""
        merged: list[Batch] = []
        for batch in self._expand(self._root.find("listOfTasks", name), {}, 0):
            if merged and merged[-1].model._given == batch.model._given:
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
                    model = load_file(file, self._system_size)
            for change in node.children("listOfChanges"):
                model = model.with_values(self._change(change, model, {}))
            self._models[name] = model
        if (known := self._models[name]) is None:
            raise ModelError(f"The model '{name}' is defined in terms of itself.")
        return known

    def _change(self, node: Node, model: Model, ranges: Mapping[str, float]) -> dict[str, float]:
        if node.tag not in ("changeAttribute", "computeChange", "setValue") or node.get("symbol"):
            raise node.unsupported(
                "only the values of parameters, species and compartments can be changed"
            )
        name, attribute = node.target()
        value = (
            node.number("newValue")
            if node.tag == "changeAttribute"
            else self._value(node, model, ranges)
        )
        species = model._network.definition.species.get(name)
        if attribute not in ("", "value", "size", "initialAmount", "initialConcentration"):
            raise node.unsupported(f"it changes the attribute '{attribute}'")
        if species is None:
            return {name: value}
        if attribute == "initialConcentration" or not (attribute or species.only_substance):
            return {concentration_of(name): value}
        return {name: value * model.system_size}

    def _value(self, node: Node, model: Model | None, ranges: Mapping[str, float]) -> float:
        values = {**ranges, TIME: 0.0} | {
            p.id: p.number("value") for p in node.children("listOfParameters")
        }
        for variable in node.children("listOfVariables"):
            if variable.get("target").startswith("#") and variable["target"][1:] in ranges:
                values[variable.id] = ranges[variable["target"][1:]]
                continue
            owner = self.model(variable["modelReference"]) if model is None else model
            if (
                variable.get("modelReference")
                and self._models.get(variable["modelReference"], 1) is not None
            ):
                owner = self.model(variable["modelReference"])
            values[variable.id] = owner._network.initial.value(variable.target()[0], f"the {node}")
        formula = node.formula()
        for name in symbols(formula).keys() - values.keys():
            raise ModelError(f"The {node} uses '{name}', which is not defined.")
        return evaluate(formula, values)

    def _expand(
        self, task: Node, changes: dict[Node, dict[str, float]], depth: int
    ) -> Iterator[Batch]:
        if task.tag == "task":
            model, options = (
                self.model(task["modelReference"]),
                self._simulation(task["simulationReference"]),
            )
            for change, point in changes.items():
                if change.get("modelReference", task["modelReference"]) == task["modelReference"]:
                    model = model.with_values(self._change(change, model, point))
            yield Batch(
                model, {k: v for k, v in options.items() if k != "runs"}, options.get("runs", 1)
            )
            return
        subtasks = list(task.children("listOfSubTasks"))
        if task.tag != "repeatedTask" or len(subtasks) != 1 or depth > _MAX_DEPTH:
            raise task.unsupported("a task must be plain, or repeat one other task")
        if task.get("resetModel", "true") not in ("true", "1"):
            raise task.unsupported("it does not reset the model between repeats")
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
                    current[node.id] = self._value(node, None, current)
            yield from self._expand(inner, changes | dict.fromkeys(own, current), depth + 1)

    def _simulation(self, name: str) -> dict[str, Any]:
        if name not in self._options:
            self._options[name] = _time_course(self._root.find("listOfSimulations", name))
        return self._options[name]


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


def _time_course(node: Node) -> dict[str, Any]:
    if node.tag != "uniformTimeCourse":
        raise node.unsupported("only time courses are")
    if node.number("initialTime") != 0:
        raise node.unsupported("its initialTime is not 0")
    algorithm = node.child("algorithm")
    term = algorithm["kisaoID"].replace("_", ":")
    digits = term.rpartition(":")[2]
    method = _METHODS.get(int(digits)) if digits.isdecimal() else None
    if method is None:
        raise node.unsupported(
            f"its algorithm {term} is not a stochastic one that sbmlevo has; "
            "KISAO:0000029 is the direct method"
        )
    start, end, steps = node.number("outputStartTime"), node.number("outputEndTime"), _steps(node)
    times = start + np.arange(steps + 1) * (end - start) / max(steps, 1)
    times[-1] = end
    options: dict[str, Any] = {"times": times, "method": method}
    for parameter in algorithm.children("listOfAlgorithmParameters"):
        key = parameter["kisaoID"].replace("_", ":")
        if key in (SEED, RUNS):
            whole = parameter["value"].isdecimal()
            options["seed" if key == SEED else "runs"] = int(
                parameter["value"] if whole else parameter.number("value")
            )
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
            options |= _own_options(own.text, term, end)
    return options


def _own_options(text: str, term: str, end: float) -> dict[str, Any]:
    """What our own archives say beyond SED-ML. Where the SED-ML was edited since, that wins."""
    try:
        options = dict(json.loads(text))
    except (ValueError, TypeError):
        raise ModelError("The annotation with sbmlevo's options is not valid JSON.") from None
    method = METHODS.get(str(options.get("method")))
    kept = ["until", "dilution"]
    if method and term.endswith(method.kisao):
        kept += "method", "tolerance", "step", "critical"
    if isinstance(options.get("t_end"), float) and math.isclose(options["t_end"], end):
        kept += ["times", "t_end"] if "times" in options else []
    return {key: options[key] for key in kept if key in options}
