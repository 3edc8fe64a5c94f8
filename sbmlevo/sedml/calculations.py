"""The value of SED-ML's math, for numbers and for arrays."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.formats.sedml.reader import DISTRIBUTIONS, Math
from sbmlevo.model.evaluation import OPERATIONS
from sbmlevo.model.formula import Formula

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {"+": np.add, "*": np.multiply, "/": np.divide}


def calculate(math: Math, values: Mapping[str, Any], random: np.random.Generator) -> Any:
    """A formula, element by element. `values` has those of its aggregate functions too."""
    values = dict(values)
    with np.errstate(all="ignore"):
        for name, (function, arguments) in math.calls.items():
            if function in DISTRIBUTIONS:
                try:
                    drawn = getattr(random, function)(*(_value(a, values) for a in arguments))
                except (ValueError, OverflowError) as error:
                    raise ModelError(
                        f"The {math.owner} cannot draw from {function}: {error}."
                    ) from None
                values[name] = np.asarray(drawn, float)
            elif name not in values:  # of one number
                values[name] = _value(arguments[0], values)
        return _value(math.formula, values)


def _value(formula: Formula, values: Mapping[str, Any]) -> Any:
    if not isinstance(formula, tuple):
        return values[formula] if isinstance(formula, str) else formula
    operator, parts = formula[0], [_value(part, values) for part in formula[1:]]
    if operator in _ARITHMETIC:
        return functools.reduce(_ARITHMETIC[operator], parts)
    return np.vectorize(OPERATIONS[operator], otypes=[float])(*parts)
