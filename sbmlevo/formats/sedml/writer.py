"""A time course, repeated for each run, as SED-ML Level 1 Version 4."""

import json
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sbmlevo.formats.sbml.math_writer import add_math
from sbmlevo.formats.sedml import kisao

SEDML = "http://sed-ml.org/sed-ml/level1/version4"
OWN_NAMESPACE = "urn:sbmlevo:options"

_LISTS = {
    "species": "listOfSpecies",
    "parameter": "listOfParameters",
    "compartment": "listOfCompartments",
    "reaction": "listOfReactions",
}


def portable_seed(seed: int) -> int:
    """A seed that fits the 32-bit integers of other tools."""
    return seed % 2**31


def sedml_text(
    namespace: str,
    span: tuple[float, float, int],
    term: int,
    options: dict[str, Any],
    runs: int,
    outputs: Mapping[str, tuple[str, str]],
) -> str:
    """SED-ML for `model.xml`.

    `span` is the first and the last output time and the number of steps. `outputs` maps labels to
    a kind of element and its id. The `options` of `simulate` go in an annotation.
    """
    root = Element("sedML", {"xmlns": SEDML, "xmlns:sbml": namespace, "level": "1", "version": "4"})
    language = "urn:sedml:language:sbml"
    SubElement(
        SubElement(root, "listOfModels"), "model", id="model", language=language, source="model.xml"
    )
    times = {
        "outputStartTime": repr(span[0]),
        "outputEndTime": repr(span[1]),
        "numberOfSteps": str(span[2]),
    }
    course = SubElement(
        SubElement(root, "listOfSimulations"),
        "uniformTimeCourse",
        times,
        id="course",
        initialTime="0",
    )
    algorithm = SubElement(course, "algorithm", kisaoID=kisao.term_of(term))
    own = SubElement(SubElement(algorithm, "annotation"), "options", xmlns=OWN_NAMESPACE)
    own.text = json.dumps(options)
    parameters = SubElement(algorithm, "listOfAlgorithmParameters")
    for key, value in _parameters(kisao.ALGORITHMS[term], options).items():
        if value is not None:
            SubElement(
                parameters, "algorithmParameter", kisaoID=kisao.term_of(key), value=repr(value)
            )

    tasks = SubElement(root, "listOfTasks")
    SubElement(tasks, "task", id="once", modelReference="model", simulationReference="course")
    if runs > 1:
        repeated = SubElement(tasks, "repeatedTask", id="ensemble", range="run", resetModel="true")
        numbers = {
            "start": "0",
            "end": str(runs - 1),
            "numberOfSteps": str(runs - 1),
            "type": "linear",
        }
        SubElement(SubElement(repeated, "listOfRanges"), "uniformRange", numbers, id="run")
        SubElement(SubElement(repeated, "listOfSubTasks"), "subTask", order="1", task="once")

    generators, listed = SubElement(root, "listOfDataGenerators"), SubElement(root, "listOfOutputs")
    columns = SubElement(SubElement(listed, "report", id="report"), "listOfDataSets")
    curves = (
        SubElement(SubElement(listed, "plot2D", id="plot"), "listOfCurves") if outputs else listed
    )
    sources = {"time": {"symbol": "urn:sedml:symbol:time"}} | {
        label: {"target": f"/sbml:sbml/sbml:model/sbml:{_LISTS[kind]}/sbml:{kind}[@id='{name}']"}
        for label, (kind, name) in outputs.items()
    }
    for index, (label, source) in enumerate(sources.items()):
        generator = SubElement(generators, "dataGenerator", id=f"data{index}", name=label)
        variables, task = (
            SubElement(generator, "listOfVariables"),
            "ensemble" if runs > 1 else "once",
        )
        SubElement(
            variables,
            "variable",
            source,
            id=f"value{index}",
            taskReference=task,
            modelReference="model",
        )
        add_math(generator, f"value{index}")
        SubElement(
            columns, "dataSet", id=f"column{index}", label=label, dataReference=f"data{index}"
        )
        if 0 < index <= 10:
            SubElement(
                curves,
                "curve",
                id=f"curve{index}",
                name=label,
                xDataReference="data0",
                yDataReference=f"data{index}",
            )
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _parameters(family: str, options: Mapping[str, Any]) -> dict[int, Any]:
    """Only what an algorithm takes: Tellurium fails on a parameter that its integrator lacks."""
    if family == "ode":
        return {kisao.RTOL: options.get("rtol"), kisao.ATOL: options.get("atol")}
    tolerance = options.get("tolerance") if family == "tau-leap" else None
    return {kisao.SEED: portable_seed(options["seed"]), kisao.EPSILON: tolerance}
