"""Plain SBML: the part of Levels 2 and 3 that libsbml is known to read without a complaint.

It has no packages, notes or annotations, and only the usual spellings and order. It errs on the
narrow side: what it leaves out is not refused, but read by libsbml.
"""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sbmlevo.formats.sbml.math_trees import DERIVED, UNARY


class NotPlainError(Exception):
    """The text has something that is left to libsbml."""


Spelling = Callable[[str], Any]  # from a text to its value


class Rule(NamedTuple):
    """What an element may have."""

    role: str  # its name in the `content` of others
    content: str = ""  # a pattern for the roles of its children, each of which ends in a space
    required: Mapping[str, Spelling] = {}
    optional: Mapping[str, Spelling] = {}


def _matching(pattern: str, value: Spelling = str) -> Spelling:
    def read(text: str) -> Any:
        if not re.fullmatch(pattern, text):
            raise NotPlainError
        return value(text)

    return read


def _among(values: Mapping[str, Any]) -> Spelling:
    def read(text: str) -> Any:
        if text not in values:
            raise NotPlainError
        return values[text]

    return read


def _one_of(*words: str) -> Spelling:
    return _among({word: word for word in words})


identifier = _matching(r"[A-Za-z_][A-Za-z0-9_]*")
# Short enough for no C library to overflow or underflow.
whole = _matching(r"-?[0-9]{1,9}", int)
real = _matching(r"-?[0-9]{1,40}(\.[0-9]{0,40})?([eE][-+]?(0?[0-9]{1,2}|1[0-9]{2}))?", float)
_TEXT = _matching(r"(?s).+")
_TRUTH = _among({"true": True, "false": False, "1": True, "0": False})
_BASE_UNITS = (
    "ampere becquerel candela coulomb dimensionless farad gram gray henry hertz item joule katal "
    "kelvin kilogram litre lumen lux metre mole newton ohm pascal radian second siemens sievert "
    "steradian tesla volt watt weber"
)
_DESCRIBED = {
    "metaid": _matching(r"[A-Za-z_][A-Za-z0-9_.-]*"),
    "sboTerm": _matching(r"SBO:[0-9]{7}"),
}
_SYMBOLS = "http://www.sbml.org/sbml/symbols/"
_TERM = "(?:term |ci )"

NAMESPACES = {
    **{f"http://www.sbml.org/sbml/level2/version{v}": (2, v) for v in (3, 4, 5)},
    **{f"http://www.sbml.org/sbml/level3/version{v}/core": (3, v) for v in (1, 2)},
}


@functools.cache
def grammar(namespace: str) -> tuple[dict[str, Rule], dict[str, Rule]]:
    """The rules of the elements of SBML, and of MathML, in one of the `NAMESPACES`."""
    return _core(namespace), _mathml(namespace)


def _core(namespace: str) -> dict[str, Rule]:
    level, version = edition = NAMESPACES[namespace]
    rules: dict[str, Rule] = {}

    def define(
        tag: str,
        content: str = "",
        required: Mapping[str, Spelling] = {},
        optional: Mapping[str, Spelling] = {},
        defaulted: Mapping[str, Spelling] = {},
    ) -> None:
        """Level 3 requires the attributes for which Level 2 has a default."""
        optional = {**_DESCRIBED, **optional, **defaulted}
        rules[tag] = Rule(tag, content, {**required, **(defaulted if level == 3 else {})}, optional)

    def list_of(name: str, member: str = "") -> str:
        define(f"listOf{name}", f"(?:(?:{member or name[0].lower() + name[1:-1]}) )+")
        return f"(?:listOf{name} )?"

    def from_level_3(spelling: Spelling, *names: str) -> dict[str, Spelling]:
        return dict.fromkeys(names if level == 3 else (), spelling)

    own, named, constant = {"id": identifier}, {"name": _TEXT}, {"constant": _TRUTH}
    root = {
        "xmlns": _one_of(namespace),
        "level": _among({str(level): level}),
        "version": _among({str(version): version}),
    }
    rules["sbml"] = Rule("sbml", "model ", root, from_level_3(_one_of(namespace), "xmlns:sbml"))
    parts = [
        *map(list_of, ("FunctionDefinitions", "UnitDefinitions", "Compartments")),
        list_of("Species", "species"),
        *map(list_of, ("Parameters", "InitialAssignments")),
        list_of("Rules", "assignmentRule|rateRule"),
        *map(list_of, ("Constraints", "Reactions", "Events")),
    ]
    units = [f"{kind}Units" for kind in ("substance", "time", "volume", "area", "length", "extent")]
    defaults = from_level_3(identifier, "conversionFactor", *units)
    define("model", "".join(parts), optional=own | named | defaults)
    define("functionDefinition", "lambda ", own, named)
    define("unitDefinition", list_of("Units").removesuffix("?"), own, named)
    define(
        "unit",
        required={"kind": _one_of(*_BASE_UNITS.split(), *["avogadro"] * (level == 3))},
        defaulted={"exponent": real if level == 3 else whole, "scale": whole, "multiplier": real},
    )
    dimensions = {"spatialDimensions": _among({str(n): float(n) for n in range(4)})}
    define(
        "compartment", "", own, named | dimensions | {"size": real, "units": identifier}, constant
    )
    define(
        "species",
        required=own | {"compartment": identifier},
        optional={"initialAmount": real, "initialConcentration": real, "substanceUnits": identifier}
        | named
        | from_level_3(identifier, "conversionFactor"),
        defaulted=constant | {"hasOnlySubstanceUnits": _TRUTH, "boundaryCondition": _TRUTH},
    )
    valued = named | {"value": real, "units": identifier}
    define("parameter", "", own, valued, constant)
    define("localParameter", "", own, valued)
    define("initialAssignment", "math ", {"symbol": identifier})
    for tag in ("assignmentRule", "rateRule", "eventAssignment"):
        define(tag, "math ", {"variable": identifier})
    for tag in ("constraint", "delay", "priority"):
        define(tag, "math ")

    sides = [list_of(side, "speciesReference") for side in ("Reactants", "Products")]
    define(
        "reaction",
        "".join([*sides, list_of("Modifiers", "modifierSpeciesReference"), "kineticLaw "]),
        own,
        named | from_level_3(identifier, "compartment"),
        {"reversible": _TRUTH} | ({"fast": _TRUTH} if edition < (3, 2) else {}),
    )
    reference = {"species": identifier}
    define(
        "speciesReference",
        required=reference | from_level_3(_TRUTH, "constant"),
        optional=own | named | {"stoichiometry": real},
    )
    define("modifierSpeciesReference", "", reference, own | named)
    define("kineticLaw", "math " + list_of("LocalParameters" if level == 3 else "Parameters"))

    actions = list_of("EventAssignments")
    define(
        "event",
        f"trigger (?:priority (?:delay )?|delay (?:priority )?)?{actions}"
        if level == 3
        else f"trigger (?:delay )?{actions.removesuffix('?')}",
        optional=own | named,
        defaulted={"useValuesFromTriggerTime": _TRUTH} if edition > (2, 3) else {},
    )
    define("trigger", "math ", from_level_3(_TRUTH, "initialValue", "persistent"))
    return rules


def _mathml(namespace: str) -> dict[str, Rule]:
    edition = NAMESPACES[namespace]
    operators = {
        "unary": [*UNARY.keys() - {"rateOf"}, *DERIVED],
        "binary": ["divide", "power", "neq"],
        "several": ["lt", "leq", "gt", "geq", "eq"],
        "any": ["plus", "times", "and", "or", "xor"],
        "term": ["true", "false", "pi", "exponentiale", "infinity", "notanumber"],
        **{tag: [tag] for tag in ("minus", "root", "log", "sep")},
    }
    symbols = ["time", "avogadro"] if edition[0] == 3 else ["time"]
    if edition == (3, 2):
        operators["binary"] += "quotient", "rem", "implies"
        operators["several"] += "min", "max"
        symbols.append("rateOf")
    applications = (
        f"(?:unary |minus |root (?:degree )?|log (?:logbase )?){_TERM}"
        f"|(?:binary |minus ){_TERM}{{2}}|several {_TERM}{{2,}}|(?:any |ci ){_TERM}*"
    )
    number = {"type": _one_of("real", "integer", "e-notation", "rational")}
    in_level_3 = edition[0] == 3
    return {
        **{tag: Rule(role) for role, tags in operators.items() for tag in tags},
        **{tag: Rule(tag, _TERM) for tag in ("degree", "logbase", "otherwise")},
        "math": Rule(
            "math",
            f"{_TERM}|lambda ",
            {"xmlns": _one_of("http://www.w3.org/1998/Math/MathML")},
            {"xmlns:sbml": _one_of(namespace)} if in_level_3 else {},
        ),
        "ci": Rule("ci"),
        "cn": Rule(
            "term", "(?:sep )?", {}, number | ({"sbml:units": identifier} if in_level_3 else {})
        ),
        "csymbol": Rule(
            "term",
            required={"definitionURL": _among({_SYMBOLS + name: name for name in symbols})},
            optional={"encoding": _one_of("text")},
        ),
        "apply": Rule("term", applications),
        "piecewise": Rule("term", "(?:piece )+(?:otherwise )?|otherwise "),
        "piece": Rule("piece", _TERM * 2),
        "lambda": Rule("lambda", f"(?:bvar )*{_TERM}"),
        "bvar": Rule("bvar", "ci "),
    }
