"""Formulas at many points of a step at once, for their averages and the turns of conditions."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlevo.model.evaluation import OPERATIONS
from sbmlevo.model.formula import COMPARISONS, Formula

Array = NDArray[np.float64]
Path = Callable[[Array], Mapping[str, Any]]  # the values at fractions of a step

_AROUND = np.outer([-1, 1], 0.5 ** np.arange(4, 50)).ravel()
_MOST_ROOTS = 32


def _meets(a: Any, b: Any) -> Any:
    """Equality, which also holds at the first point after one side has passed the other."""
    side = np.sign(a - b)
    if np.ndim(side) != 1:
        return side == 0
    return (side == 0) | np.append(False, side[1:] * side[:-1] < 0)


def _folding(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *parts: functools.reduce(function, parts)


def _piecewise(*parts: Any) -> Any:
    return np.where(parts[1], parts[0], _piecewise(*parts[2:])) if parts[1:] else parts[0]


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{op: np.vectorize(function, otypes=[float]) for op, function in OPERATIONS.items()},
    **{op: getattr(np, op) for op in OPERATIONS if isinstance(getattr(np, op, None), np.ufunc)},
    **{op: OPERATIONS[op] for op in ("+", "*", "neg")},
    "/": np.divide,
    "^": np.power,
    "ln": np.log,
    "rem": np.fmod,
    "min": _folding(np.minimum),
    "max": _folding(np.maximum),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": _meets,
    "!=": np.not_equal,
    "and": _folding(np.logical_and),
    "or": _folding(np.logical_or),
    "not": np.logical_not,
    "piecewise": _piecewise,
}
_TRUTHS = COMPARISONS | {"and", "or", "not"}


def along(
    formulas: Iterable[Formula], values: Mapping[str, Any], gaps: list[Any] | None = None
) -> list[Any]:
    """The values of formulas where some ids are arrays. `gaps` collects sums and differences."""
    known: dict[int, Any] = {}  # a rule that is written out many times is worked out once

    def visit(node: Formula) -> Any:
        if not isinstance(node, tuple):
            return values[node] if isinstance(node, str) else node
        if id(node) not in known:
            op, parts = node[0], [visit(part) for part in node[1:]]
            result = _ON_ARRAYS[op](*parts)
            known[id(node)] = 1.0 * result if op in _TRUTHS else result
            if gaps is not None and np.ndim(result):
                if op in COMPARISONS:
                    gaps.append(parts[0] - parts[1])
                elif op == "+":
                    gaps.append(result)
                elif op in ("sin", "cos"):
                    gaps.append(np.sin(2 * parts[0]))  # zero at crests too
        return known[id(node)]

    return [visit(formula) for formula in formulas]


@functools.cache
def _uneven(count: int) -> Array:
    """Points from 0 to 1 that keep in step with no period, and crowd at 0 for fast decays."""
    cells = np.arange(count)
    spread = (cells + (0.5 + cells**2 * 0.618033988749895) % 1) / count
    return np.sort(np.concatenate([[0.0, 1.0], spread, 0.6 ** np.arange(8, 48)]))


def scan(formulas: Sequence[Formula], path: Path, count: int) -> tuple[Array, list[Any]]:
    """Fractions of a step, and the values of the formulas there.

    A narrow pulse or range lies where some difference in its formula passes through zero, so the
    points are dense around the first few such places.
    """
    points = _uneven(count)
    for last in (False, False, True):
        values = path(points)
        gaps: list[Any] = []
        found = along(formulas, values, gaps)
        if last or not gaps:
            break
        table = np.array(gaps)
        at, row = np.nonzero((table[:, 1:] * table[:, :-1] < 0).T)
        if not at.size:
            break
        at, row = at[:_MOST_ROOTS], row[:_MOST_ROOTS]
        left, right = table[row, at], table[row, at + 1]
        roots = points[at] + (points[at + 1] - points[at]) * left / (left - right)
        more = np.append(np.add.outer(roots, _AROUND), roots)
        points = np.sort(np.append(points, more[(more > 0) & (more < 1)]))
    return points, found
