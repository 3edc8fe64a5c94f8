"""SED-ML as a tree of checked elements.

libsedml is not used: importing it breaks libsbml's syntax trees for the rest of the process.
"""

import math
import re
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

import libsbml

from sbmlevo.errors import ModelError
from sbmlevo.formats.files import TextFile
from sbmlevo.formats.sbml.document import LIBRARY_LOCK
from sbmlevo.formats.sbml.edited import display_names
from sbmlevo.formats.sbml.math_writer import MATHML
from sbmlevo.formats.sbml.mathml import MathReader
from sbmlevo.formats.xml_guard import check_xml
from sbmlevo.model.formula import Formula, symbols
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.scope import concentration_of

_INITIAL = "initialAmount", "initialConcentration"
_STEP = re.compile(r"(\w+)\[\s*@(id|name)\s*=\s*['\"]([^'\"]+)['\"]\s*\]")


class Node:
    """An element, whose errors name it."""

    def __init__(self, element: ElementTree.Element) -> None:
        self._element = element
        self.tag = element.tag.rpartition("}")[2]
        self.id = element.get("id", "")
        self.text = element.text or ""

    def __str__(self) -> str:
        return f"{self.tag} '{self.id}'" if self.id else self.tag

    def get(self, name: str, default: str = "") -> str:
        """An attribute that may be absent."""
        return self._element.get(name, default).strip()

    def __getitem__(self, name: str) -> str:
        if name not in self._element.attrib:
            raise ModelError(f"The {self} lacks the attribute '{name}'.")
        return self.get(name)

    def number(self, *names: str) -> float:
        """The first of some attributes that is there, or else the text, as a number."""
        text = self[next((n for n in names if self.get(n)), names[0])] if names else self.text
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ModelError(f"The {self} has '{text:.40}' where a number must be.")
        return value

    def children(self, *path: str) -> Iterator["Node"]:
        """The children of the element that a path of tags leads to."""
        for node in map(Node, self._element):
            if path and node.tag == path[0]:
                yield from node.children(*path[1:])
            elif not path and node.tag not in ("notes", "annotation"):
                yield node

    def child(self, tag: str) -> "Node":
        """A child that must be there."""
        for node in self.children():
            if node.tag == tag:
                return node
        raise ModelError(f"The {self} has no <{tag}>.")

    def find(self, group: str, name: str) -> "Node":
        """The child of one of the lists with an id."""
        for node in self.children(group):
            if node.id == name:
                return node
        raise ModelError(f"'{name}' is referred to, but is not in <{group}>.")

    def formula(self, defined: Collection[str]) -> Formula:
        """The element's <math>."""
        math = ElementTree.fromstring(ElementTree.tostring(self.child("math")._element))
        for element in math.iter():
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "csymbol":
                raise ModelError(
                    f"The {self} uses {element.get('definitionURL')}, which is not supported."
                )
        math.set("xmlns", MATHML)
        with LIBRARY_LOCK:
            tree = libsbml.readMathMLFromString(ElementTree.tostring(math, "unicode"))
            if tree is None:
                raise ModelError(f"The math of the {self} cannot be read.")
            formula = MathReader({}).read(tree, f"the {self}")
        for name in symbols(formula).keys() - defined:
            raise ModelError(f"The {self} uses '{name}', which is not defined.")
        return formula

    def key(self, model: Model, concentration: bool | None = None, initial: bool = False) -> str:
        """What an XPath target names, as `select` and `with_values` call it.

        A species means what it does in formulas, unless `concentration` or the attribute of an
        `initial` value says otherwise.
        """
        path = self["target"]
        steps = [
            text if key == "id" else self._id_named(text, model)
            for kind, key, text in _STEP.findall(path)
            if kind != "model"
        ]
        if not steps or len(steps) > 2 or (len(steps) == 2 and "arameter[" not in path):
            raise ModelError(f"The target of the {self}, {path:.120}, is not supported.")
        name, attribute = ".".join(steps), "".join(re.findall(r"/@(\w+)$", path))
        if attribute not in ("", "value", "size", *(_INITIAL if initial else ())):
            raise self.unsupported(f"it targets the attribute '{attribute}'")
        if initial and attribute:
            concentration = attribute == "initialConcentration"
        species = network_of(model).definition.species.get(name)
        if species and (not species.only_substance if concentration is None else concentration):
            return concentration_of(name)
        return name

    def parameters(self) -> dict[str, float]:
        """The values of the element's own parameters."""
        return {p.id: p.number("value") for p in self.children("listOfParameters")}

    def _id_named(self, name: str, model: Model) -> str:
        names = display_names(model)
        ids = [key for key, shown in names.items() if shown == name]
        if len(ids) > 1 or (not ids and name in names):
            raise ModelError(
                f"The {self} targets the name '{name}', which {len(ids)} elements have."
            )
        return ids[0] if ids else name  # an element without a name goes by its id

    def unsupported(self, reason: str = "") -> ModelError:
        """The error that refuses this element."""
        return ModelError(f"The {self} is not supported{f': {reason}' if reason else ''}.")


def parse_sedml(file: TextFile) -> Node:
    """The root of a SED-ML document."""
    xml = check_xml(file.text) if file.is_xml else None
    if xml is None or xml.root != "sedML":
        raise ModelError("This is not SED-ML. To simulate a model, use 'sbmlevo simulate'.")
    try:
        return Node(ElementTree.fromstring(xml.text))
    except ElementTree.ParseError as error:
        raise ModelError(f"The XML is not well formed: {error}.") from None
