"""Aggregation functions over some dimensions of values that arrive piece by piece."""

import math
import warnings
from typing import Any

import numpy as np

from sbmlevo.resources import require_memory

_FOLDS: dict[str, tuple[Any, float]] = {
    "max": (np.maximum, -math.inf),
    "min": (np.minimum, math.inf),
    "sum": (np.add, 0.0),
    "product": (np.multiply, 1.0),
}
_OF_ALL_VALUES = "", "median", "cumsum", "cumprod"


class Reduction:
    """Keeps what a function needs, which for most is a few numbers for each of its results.

    The function `""` leaves the values as they are. Reduced dimensions stay, with size 1.
    """

    def __init__(
        self, function: str, ignores_nan: bool, shape: tuple[int, ...], axes: tuple[int, ...]
    ) -> None:
        self._function, self._ignores_nan, self._axes = function, ignores_nan, axes
        self._holds_all = function in _OF_ALL_VALUES
        if not self._holds_all:
            shape = tuple(1 if axis in axes else size for axis, size in enumerate(shape))
        self._shape, size = shape, math.prod(shape)
        require_memory(
            (16.0 if self._holds_all else 48.0) * size,
            f"A variable of {size:,} numbers",
            "Reduce it with a dimensionTerm such as the mean, or ask for fewer points or repeats.",
        )
        if self._holds_all:
            self._total, self._is_given = np.full(size, math.nan), np.zeros(size, bool)
        else:
            self._total = np.full(size, _FOLDS[function][1] if function in _FOLDS else 0.0)
            self._count, self._origin, self._squares = np.zeros((3, size))

    def add(self, place: tuple[Any, ...], values: Any) -> None:
        """Take in runs by times. `place` has their indices in all dimensions but the last."""
        indices = [np.reshape(index, (-1, 1)) for index in place] + [np.arange(values.shape[1])]
        cells = np.ravel_multi_index(indices, self._shape, mode="clip")  # what is reduced, to 0
        cells, values = (a.ravel() for a in np.broadcast_arrays(cells, values))
        if self._holds_all:
            self._total[cells], self._is_given[cells] = values, True
            return
        if self._ignores_nan:
            cells, values = cells[~np.isnan(values)], values[~np.isnan(values)]
        with np.errstate(all="ignore"):
            if self._function in _FOLDS:
                _FOLDS[self._function][0].at(self._total, cells, values)
            elif self._function == "count":
                np.add.at(self._total, cells, np.abs(np.sign(values)))
            else:  # measured from one of the values, large ones keep their small differences
                is_first = (self._count[cells] == 0) & np.isfinite(values)
                self._origin[cells[is_first]] = values[is_first]
                values = values - self._origin[cells]
                np.add.at(self._total, cells, values)
                np.add.at(self._squares, cells, values * values)
        np.add.at(self._count, cells, 1.0)

    def result(self) -> Any:
        """The function of all that was added."""
        with np.errstate(all="ignore"):
            return self._of_all() if self._holds_all else self._of_sums().reshape(self._shape)

    def _of_sums(self) -> Any:
        function, count, total = self._function, self._count, self._total
        if function in ("max", "min"):
            return np.where(count > 0, total, math.nan)
        if function in ("sum", "product", "count", "length"):
            return count if function == "length" else total
        if function == "mean":
            return self._origin + total / count
        variance = np.maximum(self._squares - total * total / count, 0) / np.maximum(count - 1, 1)
        if function == "variance":
            return variance
        return np.sqrt(variance / count if function == "sem" else variance)

    def _of_all(self) -> Any:
        values, axes = self._total.reshape(self._shape), self._axes
        if not self._function:
            return values
        is_left_out = (
            np.isnan(values) if self._ignores_nan else ~self._is_given.reshape(self._shape)
        )
        if self._function == "median":
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of no values
                median = np.nanmedian(values, axes, keepdims=True)
            is_spoilt = (np.isnan(values) & ~is_left_out).any(axes, keepdims=True)
            return np.where(is_spoilt, math.nan, median)
        fold, neutral = _FOLDS["sum" if self._function == "cumsum" else "product"]
        last = tuple(range(-len(axes), 0))
        moved = np.moveaxis(np.where(is_left_out, neutral, values), axes, last)
        folded = fold.accumulate(moved.reshape(*moved.shape[: -len(axes)], -1), axis=-1)
        return np.moveaxis(folded.reshape(moved.shape), last, axes)
