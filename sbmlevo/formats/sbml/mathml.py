"""libsbml's syntax trees as formulas."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import libsbml

from sbmlevo.formats.sbml.math_trees import (
    COMPARISONS,
    DERIVED,
    UNARY,
    TreeReader,
    UnsupportedMathError,
    e_notation,
    is_random_draw,
    is_rate_of,
)
from sbmlevo.model.draws import KINDS
from sbmlevo.model.formula import TIME, Formula
from sbmlevo.model.text import number_text

# Importing libsedml (as Tellurium does) replaces the class of every node that libsbml returns,
# and the methods of that class give wrong answers. These unbound ones work either way.
_type = libsbml.ASTNode.getType
_name = libsbml.ASTNode.getName
_child = libsbml.ASTNode.getChild
_count = libsbml.ASTNode.getNumChildren

_FUNCTIONS = {*UNARY, *DERIVED, "power", "quotient", "rem", "min", "max", "root", "log"}
_FUNCTIONS = (_FUNCTIONS | {"piecewise", "delay"}) - {"not", "rateOf"}
_KINDS: dict[int, str] = {
    getattr(libsbml, f"AST_{name}"): kind
    for name, kind in {
        **{kind.upper(): kind for kind in ("plus", "minus", "times", "divide", "power")},
        **{f"FUNCTION_{kind.upper()}": kind for kind in _FUNCTIONS},
        **{f"RELATIONAL_{kind.upper()}": kind for kind in COMPARISONS},
        **{f"LOGICAL_{kind.upper()}": kind for kind in ("and", "or", "xor", "not", "implies")},
        **{f"CONSTANT_{kind.upper()}": kind for kind in ("pi", "true", "false")},
        **{f"DISTRIB_FUNCTION_{kind.upper()}": kind for kind in KINDS},
        **dict.fromkeys(("INTEGER", "REAL", "REAL_E", "RATIONAL"), "cn"),
        "NAME": "ci",
        "NAME_TIME": "time",
        "NAME_AVOGADRO": "avogadro",
        "CONSTANT_E": "exponentiale",
        "FUNCTION": "call",
        "FUNCTION_RATE_OF": "rateOf",
    }.items()
}
# Written under their own names, unless this first argument gives them a shorter one.
_SPELLED_OUT = {"root": 2.0, "log": 10.0, "piecewise": None}


class MathReader(TreeReader):
    """Converts the formulas of one model that libsbml has read."""

    def _kind(self, node: Any) -> str:
        return _KINDS.get(_type(node), "")

    def _name(self, node: Any) -> str:
        return _name(node) or ""

    def _children(self, node: Any) -> list[Any]:
        return [_child(node, index) for index in range(_count(node))]

    def _number(self, node: Any) -> Formula:
        return _number(node)


class LenientReader(MathReader):
    """Also reads what cannot be simulated, as operations that `evaluate` does not know."""

    def _distribution(self, kind: str, arguments: list[Formula]) -> Formula:
        return (kind, *arguments)

    def _operation(self, node: Any, kind: str, parts: list[Formula]) -> Formula:
        try:
            return super()._operation(node, kind, parts)
        except UnsupportedMathError:
            symbol = libsbml.ASTNode.getDefinitionURLString(node).rpartition("/")[2]
            return (symbol or _name(node) or "operator", *parts)

    def _call(self, name: str, arguments: list[Formula], depth: int) -> Formula:
        function = self._functions.get(name)
        if function is None or function.getBody() is None or is_random_draw(function):
            return (f"{name}()", *arguments)
        return super()._call(name, arguments, depth)


class LiteralReader(LenientReader):
    """Reads formulas to be written out again: calls, named constants and units stay as they are."""

    def __init__(
        self, functions: Mapping[str, Any], renamed: Mapping[str, str], units: Collection[str]
    ) -> None:
        super().__init__(functions)
        self._renamed, self._units = renamed, units

    def intern(self, name: str) -> str:
        """The id's new name."""
        return self._renamed.get(name, name)

    def _number(self, node: Any) -> Formula:
        value = _number(node)
        if not math.isfinite(value):
            return ("neg", "inf") if value < 0 else str(value)
        unit = libsbml.ASTNode.getUnits(node)
        return f"({number_text(value)} {unit})" if unit in self._units else value

    def _constant(self, kind: str) -> Formula:
        return TIME if kind == "time" else kind

    def _operation(self, node: Any, kind: str, parts: list[Formula]) -> Formula:
        is_hyperbolic = kind in ("arcsinh", "arccosh", "arctanh")  # Antimony wants 'arc'
        if (
            is_hyperbolic
            or kind in DERIVED
            or (kind in _SPELLED_OUT and len(parts) > 1 and parts[0] != _SPELLED_OUT[kind])
        ):
            return (_name(node), *parts)
        return super()._operation(node, kind, parts)

    def _call(self, name: str, arguments: list[Formula], depth: int) -> Formula:
        function = self._functions.get(name)
        return ("rateOf" if function and is_rate_of(function) else self.intern(name), *arguments)


def arguments_of(function: Any) -> list[str]:
    """The names of a function definition's arguments."""
    return [_name(function.getArgument(i)) for i in range(function.getNumArguments())]


def syntax_nodes(tree: Any) -> Iterator[Any]:
    """Every node of a syntax tree."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        stack.extend(_child(node, index) for index in range(_count(node)))


def _number(node: Any) -> float:
    kind = _type(node)
    if kind == libsbml.AST_INTEGER:
        return float(libsbml.ASTNode.getInteger(node))
    if kind == libsbml.AST_REAL_E and math.isfinite(mantissa := libsbml.ASTNode.getMantissa(node)):
        return e_notation(mantissa, libsbml.ASTNode.getExponent(node))
    return float(libsbml.ASTNode.getReal(node))
