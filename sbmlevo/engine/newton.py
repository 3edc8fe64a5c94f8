"""The linear systems (1 - hλJ) x = b of an implicit step, for a few complex numbers λ.

A complex number takes two places in an array.
"""

from sbmlevo.native.jit import kernel, kernel_inline
from sbmlevo.native.structs import Floats, Ints


@kernel_inline
def _get(array: Floats, index: int) -> complex:
    return complex(array[2 * index], array[2 * index + 1])


@kernel_inline
def _set(array: Floats, index: int, value: complex) -> None:
    array[2 * index], array[2 * index + 1] = value.real, value.imag


@kernel
def factorise(
    jacobian: Floats, weights: Floats, scale: complex, factors: Floats, pivots: Ints, which: int
) -> None:
    """Keep the LU factors of 1 - scale*J as the system `which`, with the diagonal inverted.

    Pivots are chosen by the rows' `weights`, so that a small variable does not take on the
    round-off of a large one. The weights are left in the order of the pivots.
    """
    n = len(weights)
    at = which * n * n
    for i in range(n * n):
        _set(factors, at + i, (i % (n + 1) == 0) - scale * jacobian[i])
    for k in range(n):
        best, largest = k, 0.0
        for row in range(k, n):
            entry = _get(factors, at + row * n + k)
            size = (abs(entry.real) + abs(entry.imag)) * weights[row]
            if size > largest:
                best, largest = row, size
        pivots[which * n + k] = best
        weights[k], weights[best] = weights[best], weights[k]
        for column in range(n if best != k else 0):
            entry = _get(factors, at + k * n + column)
            _set(factors, at + k * n + column, _get(factors, at + best * n + column))
            _set(factors, at + best * n + column, entry)
        pivot = _get(factors, at + k * n + k)
        inverse = pivot.conjugate() * (1 / (pivot.real * pivot.real + pivot.imag * pivot.imag))
        _set(factors, at + k * n + k, inverse)
        for row in range(at + (k + 1) * n, at + n * n, n):
            ratio = _get(factors, row + k) * inverse
            _set(factors, row + k, ratio)
            for column in range(k + 1, n if ratio != 0 else 0):
                _set(
                    factors,
                    row + column,
                    _get(factors, row + column) - ratio * _get(factors, at + k * n + column),
                )


@kernel
def solve(factors: Floats, pivots: Ints, which: int, n: int, vector: Floats) -> None:
    """Replace a vector by the solution of a system."""
    at = which * n * n
    for k in range(n):
        other = pivots[which * n + k]
        total = _get(vector, other)
        _set(vector, other, _get(vector, k))
        _set(vector, k, total)
    for row in range(n):
        total = _get(vector, row)
        for column in range(row):
            total -= _get(factors, at + row * n + column) * _get(vector, column)
        _set(vector, row, total)
    for row in range(n - 1, -1, -1):
        total = _get(vector, row)
        for column in range(row + 1, n):
            total -= _get(factors, at + row * n + column) * _get(vector, column)
        _set(vector, row, total * _get(factors, at + row * n + row))
