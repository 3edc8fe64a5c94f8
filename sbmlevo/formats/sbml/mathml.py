"""libsbml's syntax trees as formulas, with function calls written out."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import libsbml

from sbmlevo.errors import ModelError
from sbmlevo.model.draws import KINDS, Draw, arities, draw_name, draw_of, mapped
from sbmlevo.model.formula import (
    MAX_DEPTH,
    TIME,
    ExpansionBudget,
    Formula,
    extent,
    negate,
    substitute,
)
from sbmlevo.model.text import number_text

# Importing libsedml (as Tellurium does) replaces the class of every node that libsbml returns,
# and the methods of that class give wrong answers. These unbound ones work either way.
_type = libsbml.ASTNode.getType
_name = libsbml.ASTNode.getName
_child = libsbml.ASTNode.getChild
_count = libsbml.ASTNode.getNumChildren

AVOGADRO = 6.02214179e23  # the value that SBML Level 3 fixes


def _codes(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): value for name, value in table.items()}


def _reciprocal(op: str) -> Callable[[Formula], Formula]:
    return lambda x: ("/", 1.0, (op, x))


def _of_reciprocal(op: str) -> Callable[[Formula], Formula]:
    return lambda x: (op, ("/", 1.0, x))


_CONSTANTS = _codes("CONSTANT_", {"E": math.e, "PI": math.pi, "TRUE": 1.0, "FALSE": 0.0})
_CONSTANTS |= _codes("NAME_", {"AVOGADRO": AVOGADRO, "TIME": TIME})
_CONSTANT_NAMES = _codes("CONSTANT_", {"E": "exponentiale", "PI": "pi"})
_CONSTANT_NAMES |= _codes("CONSTANT_", {"TRUE": "true", "FALSE": "false"})
_CONSTANT_NAMES |= _codes("NAME_", {"AVOGADRO": "avogadro", "TIME": TIME})
# Written under their own names, unless this first argument gives them a shorter one.
_SPELLED_OUT = _codes("FUNCTION_", {"ROOT": 2.0, "LOG": 10.0, "PIECEWISE": None})
_UNARY = _codes(
    "FUNCTION_",
    {
        **{op.upper(): op for op in ("abs", "floor", "factorial", "exp", "ln")},
        **{op.upper(): op for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
        **{f"ARC{op.upper()}": f"a{op}" for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
        "CEILING": "ceil",
        "RATE_OF": "rateOf",
    },
) | {libsbml.AST_LOGICAL_NOT: "not"}
_INVERSES = {
    "SEC": "cos",
    "CSC": "sin",
    "COT": "tan",
    "SECH": "cosh",
    "CSCH": "sinh",
    "COTH": "tanh",
}
_DERIVED = _codes("FUNCTION_", {name: _reciprocal(op) for name, op in _INVERSES.items()})
_DERIVED |= _codes("FUNCTION_ARC", {n: _of_reciprocal(f"a{op}") for n, op in _INVERSES.items()})
_BINARY = _codes("", {"DIVIDE": "/", "POWER": "^", "FUNCTION_POWER": "^"})
_BINARY |= _codes("FUNCTION_", {"QUOTIENT": "quotient", "REM": "rem"})
_COMPARISONS = _codes("RELATIONAL_", {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="})
_COMPARISONS |= _codes("RELATIONAL_", {"EQ": "==", "NEQ": "!="})
_CONNECTIVES = _codes("LOGICAL_", {"AND": "and", "OR": "or", "XOR": "xor"})
_EXTREMES = _codes("FUNCTION_", {"MIN": "min", "MAX": "max"})
_DISTRIBUTIONS = _codes("DISTRIB_FUNCTION_", {kind.upper(): kind for kind in KINDS})
_NUMBERS = {libsbml.AST_INTEGER, libsbml.AST_REAL, libsbml.AST_REAL_E, libsbml.AST_RATIONAL}
_PLUS, _MINUS, _TIMES = libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES


class UnsupportedMathError(ModelError):
    """Worded as the end of a sentence, whose subject the reader of the element supplies."""


class _Body(NamedTuple):
    """A function of the arguments `@0`, `@1` and so on. Each call makes its draws anew."""

    arity: int
    formula: Formula
    draws: dict[str, Draw]


class MathReader:
    """Converts the formulas of one model."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions = functions  # libsbml.FunctionDefinition by id
        self._bodies: dict[str, _Body | None] = {}
        self._budget = ExpansionBudget()
        self._ids: dict[str, str] = {}
        self.saw_rate_of = False
        self.draws: dict[str, Draw] = {}  # by the symbols that stand for them in the formulas

    def read(self, node: Any, where: str, local: Mapping[str, Formula] | None = None) -> Formula:
        """The formula of a syntax tree; `local` gives ids that hide the model's own."""
        try:
            return self._convert(node, local or {}, 0)
        except UnsupportedMathError as error:
            raise ModelError(f"{where[0].upper()}{where[1:]} {error}") from None

    def intern(self, name: str) -> str:
        """One string object for all mentions of an id; large networks have very long ones."""
        return self._ids.setdefault(name, name)

    def _convert(self, node: Any, local: Mapping[str, Formula], depth: int) -> Formula:
        kind = _type(node)
        if kind == libsbml.AST_NAME:
            name = _name(node)
            return local[name] if name in local else self.intern(name)
        if kind in _NUMBERS:
            return self._number(node, kind)
        if kind in _CONSTANTS:
            return self._constant(kind)
        if depth > MAX_DEPTH:
            raise UnsupportedMathError(
                f"nests more than {MAX_DEPTH} operations deep, which is the limit."
            )
        if kind in (_PLUS, _MINUS, _TIMES):
            return self._chain(node, kind, local, depth)
        parts = [self._convert(_child(node, i), local, depth + 1) for i in range(_count(node))]
        if kind == libsbml.AST_FUNCTION:
            return self._call(_name(node), parts, depth)
        self.saw_rate_of |= kind == libsbml.AST_FUNCTION_RATE_OF
        return self._operation(node, kind, parts)

    def _number(self, node: Any, kind: int) -> Formula:
        return _number(node, kind)

    def _constant(self, kind: int) -> Formula:
        return _CONSTANTS[kind]

    def _operation(self, node: Any, kind: int, parts: list[Formula]) -> Formula:
        if kind in _DISTRIBUTIONS:
            return self._distribution(_DISTRIBUTIONS[kind], parts)
        return _apply(kind, parts, _name(node))

    def _distribution(self, kind: str, arguments: list[Formula]) -> Formula:
        if len(arguments) not in arities(kind):
            raise UnsupportedMathError(
                f"gives the distribution '{kind}' {len(arguments)} arguments, but it takes "
                f"{' or '.join(map(str, arities(kind)))}."
            )
        return self._hoisted(draw_of(kind, arguments))

    def _hoisted(self, draw: Draw) -> str:
        self.draws[name := draw_name(len(self.draws))] = draw
        return name

    def _chain(self, node: Any, kind: int, local: Mapping[str, Formula], depth: int) -> Formula:
        """A sum or a product, which libsbml holds as a tree that leans to the left."""
        op, kinds = ("*", (_TIMES,)) if kind == _TIMES else ("+", (_PLUS, _MINUS))
        count = _count(node)
        if count < 2:
            only = self._convert(_child(node, 0), local, depth + 1) if count else float(op == "*")
            return negate(only) if kind == _MINUS else only
        parts = []
        while count >= 2:
            for index in range(count - 1, 0, -1):
                part = self._convert(_child(node, index), local, depth + 1)
                parts.append(("neg", part) if kind == _MINUS else part)
            node = _child(node, 0)
            kind = _type(node)
            count = _count(node) if kind in kinds else 0
        parts.append(self._convert(node, local, depth + 1))
        return (op, *reversed(parts))

    def _call(self, name: str, arguments: list[Formula], depth: int) -> Formula:
        arity, body, draws = self._body(name, depth)
        if arity != len(arguments):
            raise UnsupportedMathError(
                f"calls '{name}' with {len(arguments)} arguments, but it takes {arity}."
            )
        bound = {f"@{index}": argument for index, argument in enumerate(arguments)}
        extents = {key: extent(argument, {}) for key, argument in bound.items()}
        for key, draw in draws.items():
            self._budget.charge(extent(draw, extents), f"a call of function '{name}'")
            bound[key] = self._hoisted(mapped(draw, lambda part: substitute(part, bound)))
        self._budget.charge(extent(body, extents), f"a call of function '{name}'")
        return substitute(body, bound)

    def _body(self, name: str, depth: int) -> _Body:
        if name not in self._bodies:
            function = self._functions.get(name)
            if function is None or function.getBody() is None:
                raise UnsupportedMathError(f"calls the function '{name}', which is not defined.")
            self._bodies[name] = None
            names = arguments_of(function)
            if is_random_draw(function):
                raise UnsupportedMathError(_random_draw(name))
            outer, self.draws = self.draws, {}
            if is_rate_of(function):
                self.saw_rate_of, body = True, ("rateOf", "@0")
            else:
                local = {argument: f"@{index}" for index, argument in enumerate(names)}
                body = self._convert(function.getBody(), local, depth + 1)  # type: ignore[assignment]
            self._bodies[name] = _Body(len(names), body, self.draws)
            self.draws = outer
        if (known := self._bodies[name]) is None:
            raise UnsupportedMathError(f"calls the function '{name}', which calls itself.")
        return known


class LenientReader(MathReader):
    """Also reads what cannot be simulated, as operations that `evaluate` does not know."""

    def _distribution(self, kind: str, arguments: list[Formula]) -> Formula:
        return (kind, *arguments)

    def _operation(self, node: Any, kind: int, parts: list[Formula]) -> Formula:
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

    def _number(self, node: Any, kind: int) -> Formula:
        value = _number(node, kind)
        if not math.isfinite(value):
            return ("neg", "inf") if value < 0 else str(value)
        unit = libsbml.ASTNode.getUnits(node)
        return f"({number_text(value)} {unit})" if unit in self._units else value

    def _constant(self, kind: int) -> Formula:
        return _CONSTANT_NAMES[kind]

    def _operation(self, node: Any, kind: int, parts: list[Formula]) -> Formula:
        is_hyperbolic = _UNARY.get(kind) in ("asinh", "acosh", "atanh")  # Antimony wants 'arc'
        if (
            is_hyperbolic
            or kind in _DERIVED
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


def is_random_draw(function: Any) -> bool:
    """Whether an annotation makes a function definition stand for a distribution."""
    return "sbml.org/annotations/distribution" in function.getAnnotationString()


def is_rate_of(function: Any) -> bool:
    """Whether an annotation makes a function definition stand for `rateOf`."""
    annotation = function.getAnnotationString()
    return "sbml.org/annotations/symbols" in annotation and "/Derivative" in annotation


def syntax_nodes(tree: Any) -> Iterator[Any]:
    """Every node of a syntax tree."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        stack.extend(_child(node, index) for index in range(_count(node)))


def _number(node: Any, kind: int) -> float:
    if kind == libsbml.AST_INTEGER:
        return float(libsbml.ASTNode.getInteger(node))
    if kind == libsbml.AST_REAL_E:  # libsbml's own product makes 3e-1 differ from 0.3
        digits, _, exponent = repr(libsbml.ASTNode.getMantissa(node)).partition("e")
        if digits[-1].isdigit():
            return float(f"{digits}e{int(exponent or 0) + libsbml.ASTNode.getExponent(node)}")
    return float(libsbml.ASTNode.getReal(node))


def _random_draw(name: str) -> str:
    return (
        f"calls '{name}', which an annotation marks as a distribution. That is not supported: "
        "write the draw with the distrib package, as in normal(0, 1)."
    )


def _apply(kind: int, parts: list[Formula], name: str | None) -> Formula:
    """An operation in terms of the few that formulas have."""
    count = len(parts)
    if kind in _UNARY and count == 1:
        return (_UNARY[kind], *parts)
    if kind in _DERIVED and count == 1:
        return _DERIVED[kind](*parts)
    if kind in _BINARY and count == 2:
        return (_BINARY[kind], *parts)
    if kind in _EXTREMES and count:
        return (_EXTREMES[kind], *parts) if count > 1 else parts[0]
    if kind in _COMPARISONS:
        tests = [(_COMPARISONS[kind], *pair) for pair in pairwise(parts)]
        return ("and", *tests) if count > 2 else tests[0] if tests else 1.0
    if kind in _CONNECTIVES:
        op = _CONNECTIVES[kind]
        return (op, *parts) if count > 1 else ("!=", parts[0], 0.0) if count else float(op == "and")
    if kind == libsbml.AST_LOGICAL_IMPLIES and count == 2:
        return ("or", ("not", parts[0]), parts[1])
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        parts = parts if count % 2 else [*parts, math.nan]
        return ("piecewise", *parts) if len(parts) > 1 else parts[0]
    if kind == libsbml.AST_FUNCTION_ROOT and count in (1, 2):
        square = count == 1 or parts[0] == 2.0
        return ("sqrt", parts[-1]) if square else ("^", parts[1], ("/", 1.0, parts[0]))
    if kind == libsbml.AST_FUNCTION_LOG and count in (1, 2):
        common = count == 1 or parts[0] == 10.0
        return ("log10", parts[-1]) if common else ("/", ("ln", parts[1]), ("ln", parts[0]))
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise UnsupportedMathError(
            "uses delay(), which is not supported. An event with a delay may serve instead."
        )
    raise UnsupportedMathError(
        f"applies '{name or 'an operator'}' to {count} arguments, which SBML core does not define."
    )
