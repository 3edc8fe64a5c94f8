"""The elements of plain SBML, which answer what `reader` asks of libsbml's, by the same names."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from sbmlevo.formats.sbml.math_trees import TreeReader
from sbmlevo.model.formula import Formula

# An id, a number, or a kind of node with the name that it calls and its children.
Tree = str | float | tuple[str, str, Sequence[Any]]


class PlainMathReader(TreeReader):
    """Converts the formulas of one model, which are `Tree`s."""

    def _kind(self, node: Tree) -> str:
        return node[0] if isinstance(node, tuple) else "ci" if isinstance(node, str) else "cn"

    def _name(self, node: Any) -> str:
        return node if isinstance(node, str) else node[1]

    def _children(self, node: Any) -> Any:
        return node[2]

    def _number(self, node: Any) -> Formula:
        return float(node)


def _get(key: str, default: Any = "") -> Callable[["Element"], Any]:
    return lambda self: self.get(key, default)


def _has(key: str) -> Callable[["Element"], bool]:
    return lambda self: key in self


def _is(key: str, value: str) -> Callable[["Element"], bool]:
    return lambda self: self[key] == value


def _count(key: str) -> Callable[["Element"], int]:
    return lambda self: len(self.get(key, ()))


def _member(key: str, by: str = "id") -> Callable[["Element", int | str], Any]:
    """One of a list by its index, or else the first with a name."""

    def find(self: "Element", which: int | str) -> Any:
        if isinstance(which, int):
            return self[key][which]
        if (key, by) not in self:
            self[key, by] = {member[by]: member for member in reversed(self.get(key, ()))}
        return self[key, by].get(which)

    return find


class Element(dict[Any, Any]):
    """An element's tag, attributes and children. The defaults are those of Level 2."""

    __slots__ = ()

    getElementName, getLevel, getLine = _get("tag"), _get("level"), _get("line", 0)
    getAnnotation, getAnnotationString = _get("annotation", None), _get("annotation")
    getId, getIdAttribute, isSetId, getName = _get("id"), _get("id"), _has("id"), _get("name")
    getMath, isSetMath = _get("math"), _has("math")

    getListOfFunctionDefinitions = _get("listOfFunctionDefinitions", ())
    getListOfCompartments = _get("listOfCompartments", ())
    getListOfSpecies = _get("listOfSpecies", ())
    getListOfParameters = _get("listOfParameters", ())
    getListOfInitialAssignments = _get("listOfInitialAssignments", ())
    getListOfRules = _get("listOfRules", ())
    getListOfConstraints = _get("listOfConstraints", ())
    getListOfReactions = _get("listOfReactions", ())
    getListOfEvents = _get("listOfEvents", ())
    getReaction, getNumReactions = _member("listOfReactions"), _count("listOfReactions")
    getUnitDefinition = _member("listOfUnitDefinitions")
    getSubstanceUnits, getTimeUnits = _get("substanceUnits"), _get("timeUnits")
    getConversionFactor = _get("conversionFactor")

    getUnit, getNumUnits = _member("listOfUnits"), _count("listOfUnits")
    getExponentAsDouble = _get("exponent", 1.0)
    getScale, getMultiplier = _get("scale", 0), _get("multiplier", 1.0)
    isMole, isAvogadro, isItem = _is("kind", "mole"), _is("kind", "avogadro"), _is("kind", "item")
    isDimensionless, isSecond = _is("kind", "dimensionless"), _is("kind", "second")

    getSize, isSetSize = _get("size"), _has("size")
    getSpatialDimensionsAsDouble = _get("spatialDimensions", math.nan)
    getInitialAmount, isSetInitialAmount = _get("initialAmount"), _has("initialAmount")
    getInitialConcentration = _get("initialConcentration")
    isSetInitialConcentration = _has("initialConcentration")
    getHasOnlySubstanceUnits = _get("hasOnlySubstanceUnits", False)
    getBoundaryCondition, getConstant = _get("boundaryCondition", False), _get("constant", False)
    getValue, isSetValue = _get("value"), _has("value")

    getSymbol, getVariable = _get("symbol"), _get("variable")
    isRate, isAlgebraic = _is("tag", "rateRule"), _is("tag", "algebraicRule")

    getReversible, getFast = _get("reversible", True), _get("fast", False)
    getReactant, getNumReactants = _member("listOfReactants", "species"), _count("listOfReactants")
    getProduct, getNumProducts = _member("listOfProducts", "species"), _count("listOfProducts")
    getKineticLaw, getSpecies = _get("kineticLaw"), _get("species")
    getStoichiometry, isSetStoichiometry = _get("stoichiometry", 1.0), _has("stoichiometry")
    getDenominator, isSetStoichiometryMath = _get("denominator", 1), _has("stoichiometryMath")

    getTrigger, isSetTrigger = _get("trigger"), _has("trigger")
    getDelay, getPriority = _get("delay", None), _get("priority", None)
    getInitialValue, getPersistent = _get("initialValue"), _get("persistent")
    getUseValuesFromTriggerTime = _get("useValuesFromTriggerTime", True)
    getListOfEventAssignments = _get("listOfEventAssignments", ())

    _compartment = _member("listOfCompartments")

    def getCompartment(self, name: str | None = None) -> Any:
        """The id of a species' compartment, or a model's compartment by its id."""
        return self["compartment"] if name is None else self._compartment(name)

    def getNumParameters(self) -> int:
        """The number of a law's own parameters."""
        return len(self._parameters())

    def getParameter(self, index: int) -> Any:
        """One of a law's own parameters."""
        return self._parameters()[index]

    def _parameters(self) -> Any:
        return self.get("listOfLocalParameters") or self.get("listOfParameters", ())

    def getNumArguments(self) -> int:
        """The number of a function's arguments."""
        return len(self["lambda"]) - 1

    def getArgument(self, index: int) -> Any:
        """The name of one of a function's arguments."""
        return self["lambda"][index]

    def getBody(self) -> Any:
        """A function's formula."""
        return self["lambda"][-1]
