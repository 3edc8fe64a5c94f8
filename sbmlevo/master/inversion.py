"""From a generating function to the probabilities of counts, with an estimate of each error.

The first attempt uses circles just inside the unit circle, which need only one integration and
serve for the bulk of a distribution and for heavy tails. What misses its accuracy there gets a
contour through its saddle point.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlevo.errors import RunError
from sbmlevo.master.contours import Contour, sample
from sbmlevo.master.counts import ACCURACY, AT_LEAST, AT_MOST, EXACTLY, Count, Probabilities
from sbmlevo.master.generating_function import GeneratingFunction
from sbmlevo.master.saddle_points import ChernoffTable

_DAMPING = 1e-12  # r^M, times the largest count
_AMPLIFICATION = 1000  # 1/r^n, which multiplies the round-off, for the largest count up to 1e4
_RANGE = 2.5  # the ratio of the largest to the smallest count that share a window
_SMALL = 128  # counts below this share a whole circle
_MAX_POINTS = 2**21


def probabilities_from(
    function: GeneratingFunction, counts: Sequence[Count], negligible: float
) -> Probabilities:
    """The probability of each count. They must all be of the sum that the function is about.

    One whose logarithm is below `negligible` is only bounded.
    """
    relations = np.array([count.relation for count in counts], object)
    indices = np.array([count.number for count in counts], np.int64)
    # Each probability is the coefficient with some index in the series of its relation.
    relations[(relations == EXACTLY) & (indices == 0)] = AT_MOST
    indices -= relations == AT_LEAST
    is_open = indices >= 0
    is_sure = relations == AT_LEAST
    found = Probabilities.exact(np.where(is_open | ~is_sure, -math.inf, 0.0))
    found.log_errors[is_open] = math.inf
    if is_open.any():
        _near_unit_circle(function, relations, indices, found)
    is_left = ~_is_safe(found)
    for relation in sorted(set(relations[is_left])):
        rows = np.flatnonzero((relations == relation) & is_left)
        _through_saddle_points(
            function, relation, indices, rows[np.argsort(indices[rows])], found, negligible
        )
    np.minimum(found.logs, 0.0, out=found.logs)
    return found


def _is_safe(found: Probabilities) -> Any:
    """Whether each probability is accurate with a margin, since its error is only an estimate."""
    return found.log_errors <= found.logs + math.log(ACCURACY / 4)


def _near_unit_circle(
    function: GeneratingFunction, relations: Any, indices: Any, found: Probabilities
) -> None:
    """Fill in `found` from one contour for each range of indices."""
    contours, ranges, left = [], [], np.unique(indices[indices >= 0])
    while len(left):
        largest = int(left[-1])
        shared = left if largest < _SMALL else left[left * _RANGE >= largest]
        # In a heavy tail the terms cancel more as the count grows, so less amplification is safe.
        log_radius = -math.log(_AMPLIFICATION / min(max(largest / 1e4, 1) ** 0.25, 20)) / (
            largest + 1
        )
        size = math.ceil(math.log(_DAMPING / (largest + 1)) / log_radius) + 2
        contours.append(Contour.around(log_radius, size, int(shared[0])))
        ranges.append((indices >= shared[0]) & (indices <= largest))
        left = left[: -len(shared)]
    for samples, in_range in zip(sample(function, contours), ranges, strict=True):
        if samples.widened():
            continue
        # An alias is at most r^M·P(X >= M), and 1 - G(r) is at least about that probability.
        log_damping = samples.contour.log_radius * samples.contour.size
        beyond = (
            abs(math.expm1(samples.values.log_ratio[0].real)) + samples.values.noise[0] + 1e-300
        )
        for relation in set(relations[in_range]):
            rows = np.flatnonzero(in_range & (relations == relation))
            new, _ = samples.coefficients(relation, indices[rows], -math.inf)
            log_alias = log_damping + (0.0 if relation == AT_MOST else math.log(beyond))
            _keep_better(found, rows, new, log_alias)


def _through_saddle_points(
    function: GeneratingFunction,
    relation: str,
    indices: Any,
    rows: Any,
    found: Probabilities,
    negligible: float,
) -> None:
    """Improve some rows of `found`, which are in the order of their indices."""
    table = ChernoffTable(function, relation, int(indices[rows[-1]]))
    while len(rows):
        index = int(indices[rows[0]])
        log_bound = table.refine(index, negligible)
        bounds = table.log_bounds(indices[rows])
        bounds[indices[rows] == index] = log_bound
        is_done = bounds <= negligible
        found.logs[rows[is_done]] = found.log_errors[rows[is_done]] = bounds[is_done]
        if not is_done[0]:
            contour, from_zero = table.contour_for(index)
            is_suited = table.suits(contour, index, indices[rows]) & ~is_done
            is_suited[0] = True
            _sum_widely(
                function, table, contour, from_zero, relation, indices, rows[is_suited], found
            )
            is_done |= is_suited
        rows = rows[~is_done]


def _sum_widely(
    function: GeneratingFunction,
    table: ChernoffTable,
    contour: Contour,
    from_zero: bool,
    relation: str,
    indices: Any,
    rows: Any,
    found: Probabilities,
) -> None:
    """Sum on a contour for some rows, and widen its windows until they leave nothing out."""
    while contour.cost <= _MAX_POINTS:
        (samples,) = sample(function, [contour], from_zero)
        if wider := samples.widened():
            contour = wider
            continue
        log_zero = samples.values.log_reference if from_zero else table.log_zero
        new, is_truncated = samples.coefficients(relation, indices[rows], log_zero)
        if not (is_truncated & ~_is_safe(new)).any():
            _keep_better(found, rows, new, table.log_aliases(contour, indices[rows]))
            return
        contour = contour._replace(flat=contour.flat + contour.reach)
    raise RunError(
        f"The distribution is too uneven about the count {indices[rows[0]]:,}: its generating "
        f"function would be needed at more than {_MAX_POINTS:,} points, which is the limit."
    )


def _keep_better(found: Probabilities, rows: Any, new: Probabilities, log_aliases: Any) -> None:
    """Replace those rows of `found` for which the new values have the smaller error."""
    log_errors = np.logaddexp(new.log_errors, log_aliases)
    is_better = log_errors < found.log_errors[rows]
    found.logs[rows[is_better]] = np.maximum(new.logs, log_errors)[is_better]
    found.log_errors[rows[is_better]] = log_errors[is_better]
