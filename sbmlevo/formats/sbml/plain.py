"""Plain SBML read in one pass of expat, in a fraction of libsbml's time and memory.

libsbml stays the authority. Whatever `plain_grammar` does not know, whatever nears a limit of
`xml_guard`, and every model that is refused, is left to it.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn
from xml.parsers import expat

from sbmlevo.errors import ModelError
from sbmlevo.formats.sbml.math_trees import e_notation
from sbmlevo.formats.sbml.plain_elements import Element, PlainMathReader, Tree
from sbmlevo.formats.sbml.plain_grammar import (
    NAMESPACES,
    NotPlainError,
    Rule,
    grammar,
    identifier,
    real,
    whole,
)
from sbmlevo.formats.sbml.reader import read_definition
from sbmlevo.formats.xml_guard import (
    MAX_NESTING,
    MAX_OPERANDS,
    CheckedXml,
    pieces,
    with_declaration,
)
from sbmlevo.model.definition import Definition

_SPACE = " \t\r\n"
_SEPARATOR = "\0"  # stands for <sep/> in the text of a number
_WITH_TEXT = {"ci", "cn", "csymbol"}
_NOT_FINITE = {"infinity": math.inf, "notanumber": math.nan}


def read_plain(text: str) -> Definition | None:
    """The definition that libsbml's reading would give; None if the text is not plain SBML."""
    xml = CheckedXml(with_declaration(text), "sbml")
    try:
        return read_definition(_Parser().model_in(xml.text), xml, PlainMathReader)
    except (NotPlainError, ModelError, expat.ExpatError, UnicodeError):
        return None


def _give_up(*_: object) -> NoReturn:
    raise NotPlainError


class _Opened(NamedTuple):
    """A start tag that has been checked. Those that are spelled alike share one."""

    role: str
    content: str
    element: Element
    close: Callable[[Element, list[str], list[Any]], Any]  # given the children and their roles


class _Parser:
    """Checks each element against its rule as it closes, and makes its value of its children's."""

    def __init__(self) -> None:
        self._expat = expat.ParserCreate()
        self._core: dict[str, Rule] = {}
        self._mathml: dict[str, Rule] = {}
        self._stack: list[tuple[Any, list[str], list[Any]]] = [(None, [], [])]
        self._tags: dict[tuple[str, ...], _Opened] = {}
        self._shapes: set[tuple[str, ...]] = set()  # contents, with roles that fit them
        self._ids: dict[str, str] = {}  # by their text
        self._text: list[str] = []
        self._between: set[str] = set()  # the text outside ids and numbers
        self._widths: dict[int, int] = {}  # the most operands at each depth of this formula

    def model_in(self, text: str) -> Element:
        parser = self._expat
        parser.ordered_attributes = parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._between.add
        parser.StartDoctypeDeclHandler = parser.StartCdataSectionHandler = _give_up
        parser.ProcessingInstructionHandler = _give_up
        try:
            for piece in pieces(text):
                parser.Parse(piece, False)
            parser.Parse("", True)
            (root,) = self._stack[0][2]
        finally:
            vars(self).pop("_expat")  # these are cycles, and the collector is held off
            self._tags.clear()
            self._stack.clear()
        if "".join(self._between).strip(_SPACE):
            raise NotPlainError
        return Element(root["model"], level=root["level"])

    def _start(self, tag: str, attributes: Any) -> None:
        key = (tag, *attributes)
        self._stack.append((self._tags.get(key) or self._open(key), [], []))
        if tag in _WITH_TEXT:
            self._expat.CharacterDataHandler = self._text.append
        elif len(self._stack) >= MAX_NESTING:
            raise NotPlainError

    def _end(self, tag: str) -> None:
        (role, content, element, close), roles, children = self._stack.pop()
        if (shape := (content, *roles)) not in self._shapes:
            if not re.fullmatch(content, "".join(f"{role} " for role in roles)):
                raise NotPlainError
            self._shapes.add(shape)
        _, sibling_roles, siblings = self._stack[-1]
        siblings.append(close(element, roles, children))
        sibling_roles.append("lambda" if tag == "math" and roles[0] == "lambda" else role)

    def _open(self, key: tuple[str, ...]) -> _Opened:
        tag, given = key[0], dict(zip(key[1::2], key[2::2], strict=True))
        if not self._core:
            if tag != "sbml" or given.get("xmlns") not in NAMESPACES:
                raise NotPlainError
            self._core, self._mathml = grammar(given["xmlns"])
        role, content, required, optional = (
            self._core.get(tag) or self._mathml.get(tag) or _give_up()
        )
        element = Element(tag=tag)
        for name, text in given.items():
            element[name] = (required.get(name) or optional.get(name) or _give_up)(text)
        if not given.keys() >= required.keys():
            raise NotPlainError
        if element.get("definitionURL") == "rateOf":
            role = "unary"
        opened = _Opened(role, content, element, self._closer(tag))
        if "id" not in element:
            self._tags[key] = opened
        return opened

    def _closer(self, tag: str) -> Callable[[Element, list[str], list[Any]], Any]:
        if tag in self._core:
            return _members if tag.startswith("listOf") else _with_children
        if tag in ("degree", "logbase", "bvar"):
            return lambda _, __, children: children[0]
        if tag in ("piece", "otherwise", "lambda"):
            return _members
        special: dict[str, Any] = {
            "math": self._math,
            "apply": self._apply,
            "piecewise": self._piecewise,
            "ci": self._id,
            "cn": self._number,
            "sep": lambda *_: self._text.append(_SEPARATOR),
            "csymbol": self._symbol,
        }
        leaf = _NOT_FINITE.get(tag, (tag, "", ()))
        return special.get(tag, lambda *_: leaf)

    def _taken_text(self) -> str:
        self._expat.CharacterDataHandler = self._between.add
        text = "".join(self._text)
        self._text.clear()
        return text

    def _id(self, *_: object) -> Tree:
        if (text := self._taken_text()) not in self._ids:
            self._ids[text] = identifier(text.strip(_SPACE))
        return self._ids[text]

    def _symbol(self, element: Element, *_: object) -> Tree:
        self._id()
        return element["definitionURL"], "", ()

    def _number(self, element: Element, *_: object) -> Tree:
        if "sbml:units" in element and not any(
            "xmlns:sbml" in opened.element for opened, _, _ in self._stack[1:]
        ):
            raise NotPlainError
        parts = [part.strip(_SPACE) for part in self._taken_text().split(_SEPARATOR)]
        match element.get("type", "real"), parts:
            case "real", [digits]:
                return float(real(digits))
            case "integer", [digits]:
                return float(whole(digits))
            case "e-notation", [mantissa, exponent] if abs(whole(exponent)) < 50:
                return e_notation(real(mantissa), whole(exponent))
            case "rational", [numerator, denominator] if whole(denominator) > 0:
                return float(whole(numerator) / whole(denominator))
        raise NotPlainError

    def _apply(self, _: Element, roles: list[str], children: list[Any]) -> Tree:
        self._note_width(len(children))
        head = children.pop(0)
        return ("call", head, children) if roles[0] == "ci" else (head[0], "", children)

    def _piecewise(self, _: Element, __: list[str], children: list[Any]) -> Tree:
        self._note_width(len(children))
        return "piecewise", "", [part for piece in children for part in piece]

    def _math(self, _: Element, __: list[str], children: list[Any]) -> Any:
        if sum(self._widths.values()) > MAX_OPERANDS:  # no chain of operands is longer
            raise NotPlainError
        self._widths.clear()
        return children[0]

    def _note_width(self, width: int) -> None:
        depth = len(self._stack)
        self._widths[depth] = max(width, self._widths.get(depth, 0))


def _members(_: Element, __: list[str], children: list[Any]) -> Sequence[Any]:
    return tuple(children)


def _with_children(element: Element, roles: list[str], children: list[Any]) -> Element:
    if children:
        element = Element(element)  # others may share it
        element.update(zip(roles, children, strict=True))
    return element
