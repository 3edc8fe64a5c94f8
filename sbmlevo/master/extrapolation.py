"""One step of the backward equations of a branching process, at many complex points at once.

F_i is the generating function of what one individual of type i will add to a count. A reaction of
rate r adds r·(Q - F_i) to its derivative, where Q is the product of the F of all that the
individual leaves. F may differ from 1, or from its value at z = 0, by less than round-off. So the
unknowns are the *differences* from such a *reference* solution, and no formula here subtracts two
nearly equal products.

The step is extrapolated from the midpoint rule with several numbers of substeps (Gragg, Bulirsch
and Stoer). For a stiff problem the rule is linearly implicit (Bader and Deuflhard 1983), and the
explicit rule is the same with a Jacobian of 0. All points take the same steps, so the error is
itself an analytic function of z, which the inversion does not amplify.

Every array of unknowns has a bundle of complex numbers for each type, one for each of some points.
"""

import math

from sbmlevo.master.bundles import (
    POINTS,
    add,
    assign,
    multiply,
    multiply_add,
    multiply_subtract,
    number_in,
    reciprocate,
)
from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline
from sbmlevo.native.structs import Floats, Ints, Struct

# What a term adds to the derivative of its parent's F, for a rate of 1.
REPLACES = 0  # Q - F: the parent is used up
STAYS = 1  # (Q - 1)·F: the parent stays, and Q is the product for its other offspring
ADDS = 2  # Q - 1: the parent follows its mean, or is a source of inflow

SQUARE = -1  # in place of a type among a term's offspring: all those before it count twice

# The bundles of `Step.scratch`.
ONE, ZERO, PRODUCT, DIFFERENCE, FACTOR = range(5)
SCRATCH = 5

_PERTURBATION = 1e-100  # the difference from which a column of the Jacobian is found


class Terms(Struct):
    """The terms of the equations. Term k has `offspring[offspring_start[k] : ...[k + 1]]`."""

    types: int
    parent: Ints
    kind: Ints
    offspring_start: Ints
    offspring: Ints


class Step(Struct):
    """The arguments, the workspace and the results of `take_step`.

    A *vector* has the bundles of the differences, followed by those of the reference. It has
    `size` unknowns: the reference is among them only if it is not constantly 1.
    """

    terms: Terms
    size: int
    length: float
    is_stiff: bool
    least_share: float  # of an unknown: the least that its error is measured against
    substeps: Ints  # for each midpoint rule
    weights: Floats  # by rule: its weight in the extrapolated value, and that in the error
    error_weights: Floats
    rates: Floats  # by term, at each time at which a rule evaluates the derivatives
    rate_stride: int  # 0 if the rates are constant, and otherwise the number of terms
    before: Floats  # a vector for each bundle of points
    after: Floats
    floors: Floats  # like those: the sizes below which the error is measured absolutely
    errors: Floats  # by point: the largest relative error; infinite if it has no derivative
    # One vector each.
    state: Floats
    first_slope: Floats
    slope: Floats
    increment: Floats
    change: Floats
    error: Floats
    # For the differences and then for the reference, a square matrix of bundles.
    jacobian: Floats
    factors: Floats
    scratch: Floats


@kernel_inline
def _multiply_out(step: Step, term: int, state: Floats) -> None:
    """Find a term's Q at the reference (PRODUCT), and the difference from that (DIFFERENCE)."""
    terms, work = step.terms, step.scratch
    first, end = terms.offspring_start[term], terms.offspring_start[term + 1]
    if first == end:
        assign(work, PRODUCT, 1.0, work, ONE)
        assign(work, DIFFERENCE, 1.0, work, ZERO)
        return
    assign(work, PRODUCT, 1.0, state, terms.types + terms.offspring[first])
    assign(work, DIFFERENCE, 1.0, state, terms.offspring[first])
    for place in range(first + 1, end):
        j = terms.offspring[place]
        if j == SQUARE:  # (P + D)² - P² = D·(D + 2P)
            assign(work, FACTOR, 2.0, work, PRODUCT)
            add(work, FACTOR, 1.0, work, DIFFERENCE)
            multiply(work, DIFFERENCE, work, DIFFERENCE, work, FACTOR)
            multiply(work, PRODUCT, work, PRODUCT, work, PRODUCT)
        else:  # (P + D)·(p + d) - P·p = D·(p + d) + P·d
            assign(work, FACTOR, 1.0, state, terms.types + j)
            add(work, FACTOR, 1.0, state, j)
            multiply(work, DIFFERENCE, work, DIFFERENCE, work, FACTOR)
            multiply_add(work, DIFFERENCE, work, PRODUCT, state, j)
            multiply(work, PRODUCT, work, PRODUCT, state, terms.types + j)


@kernel
def _derivatives(step: Step, node: int, state: Floats, slope: Floats) -> None:
    """Set `slope` to the derivative of the vector `state`, with the rates of one node."""
    terms, work = step.terms, step.scratch
    has_reference = step.size > terms.types
    for i in range(step.size):
        assign(slope, i, 1.0, work, ZERO)
    for term in range(len(terms.parent)):
        rate, i = step.rates[node * step.rate_stride + term], terms.parent[term]
        reference = terms.types + i
        _multiply_out(step, term, state)
        if terms.kind[term] == REPLACES:
            add(work, DIFFERENCE, -1.0, state, i)
            if has_reference:
                add(work, PRODUCT, -1.0, state, reference)
                add(slope, reference, rate, work, PRODUCT)
        elif terms.kind[term] == STAYS:  # (P + D - 1)·(p + d) - (P - 1)·p = D·(p + d) + (P - 1)·d
            assign(work, FACTOR, 1.0, state, reference)
            add(work, FACTOR, 1.0, state, i)
            multiply(work, DIFFERENCE, work, DIFFERENCE, work, FACTOR)
            add(work, PRODUCT, -1.0, work, ONE)
            multiply_add(work, DIFFERENCE, work, PRODUCT, state, i)
            if has_reference:
                multiply(work, PRODUCT, work, PRODUCT, state, reference)
                add(slope, reference, rate, work, PRODUCT)
        add(slope, i, rate, work, DIFFERENCE)


@kernel
def _find_jacobians(step: Step, first: int) -> None:
    """Find the Jacobians at the vector that begins at bundle `first` of `before`.

    A column is the derivative of a tiny difference from the point's own F. How the differences
    depend on the reference is left out; the rule keeps its order with any matrix.
    """
    n, state = step.terms.types, step.state
    for block in range(step.size // n):
        for i in range(n):
            assign(state, i, 1.0, step.scratch, ZERO)
            assign(state, n + i, 1.0, step.before, first + n + i)
            if block == 0:
                add(state, n + i, 1.0, step.before, first + i)
        for column in range(n):
            assign(state, column, _PERTURBATION, step.scratch, ONE)
            _derivatives(step, 0, state, step.slope)
            assign(state, column, 1.0, step.scratch, ZERO)
            for i in range(n):
                entry = (block * n + i) * n + column
                assign(step.jacobian, entry, 1 / _PERTURBATION, step.slope, i)


@kernel
def _factorise(step: Step, substep: float) -> None:
    """Find the LU factors of I - substep·J, with the inverses of the pivots on the diagonal."""
    n, lu = step.terms.types, step.factors
    for row in range(step.size):
        for column in range(n):
            assign(lu, row * n + column, -substep, step.jacobian, row * n + column)
        add(lu, row * n + row % n, 1.0, step.scratch, ONE)
    for pivot in range(step.size):
        k = pivot % n
        reciprocate(lu, pivot * n + k)
        for row in range(pivot + 1, pivot - k + n):
            multiply(lu, row * n + k, lu, row * n + k, lu, pivot * n + k)
            for column in range(k + 1, n):
                multiply_subtract(lu, row * n + column, lu, row * n + k, lu, pivot * n + column)


@kernel
def _solve(step: Step, vector: Floats) -> None:
    """Multiply a vector by the inverse of I - substep·J, in place."""
    n, lu = step.terms.types, step.factors
    for block in range(step.size // n):
        first = block * n
        for row in range(first, first + n):
            for column in range(row - first):
                multiply_subtract(vector, row, lu, row * n + column, vector, first + column)
        for row in range(first + n - 1, first - 1, -1):
            for column in range(row - first + 1, n):
                multiply_subtract(vector, row, lu, row * n + column, vector, first + column)
            multiply(vector, row, vector, row, lu, row * n + row - first)


@kernel
def _midpoint_rule(step: Step, first: int, count: int, node: int) -> None:
    """Take the step in `count` substeps h, and leave the outcome in `state`.

    With M = (I - hJ)⁻¹, the first increment is Δ = M·h·f, each later one is Δ + 2M·(h·f - Δ), and a
    last one of M·(h·f - Δ) smooths the result. The rates at the ends of the substeps follow `node`.
    """
    state, slope, increment = step.state, step.slope, step.increment
    substep = step.length / count
    for i in range(2 * step.terms.types):
        assign(state, i, 1.0, step.before, first + i)
    for i in range(step.size):
        assign(increment, i, substep, step.first_slope, i)
    if step.is_stiff:
        _factorise(step, substep)
        _solve(step, increment)
    for done in range(1, count + 1):
        for i in range(step.size):
            add(state, i, 1.0, increment, i)
        _derivatives(step, node + done, state, slope)
        for i in range(step.size):
            assign(slope, i, substep, slope, i)
            add(slope, i, -1.0, increment, i)
        if step.is_stiff:
            _solve(step, slope)
        for i in range(step.size):
            if done < count:
                add(increment, i, 2.0, slope, i)
            else:
                add(state, i, 1.0, slope, i)


@kernel_inline
def _magnitude(array: Floats, bundle: int, point: int) -> float:
    """A cheap norm of one complex number."""
    real, imaginary = number_in(array, bundle, point)
    return abs(real) + abs(imaginary)


@kernel
def _relative_error(step: Step, first: int, point: int) -> float:
    """The largest relative error among the unknowns of one of the points of a vector."""
    largest = 0.0
    for i in range(step.size):
        if not _magnitude(step.first_slope, i, point) < math.inf:
            return math.inf
        # The size before the step counts a little, in case the unknown is passing through 0.
        size = _magnitude(step.after, first + i, point)
        size += 0.01 * _magnitude(step.before, first + i, point)
        # What is left of a transient may be the small probability that is asked for. So the error
        # is measured against the change in this step, as far as round-off allows.
        size = min(size, _magnitude(step.change, i, point) + step.least_share * size)
        size += _magnitude(step.floors, first + i, point)
        error = _magnitude(step.error, i, point) / size
        largest = max(largest, error if error < 1.0 and size < math.inf else 1.0)
    return largest


@kernel_entry
def take_step(step: Step) -> int:
    """Fill `after` and `errors` from `before`."""
    width = 2 * step.terms.types
    for group in range(len(step.errors) // POINTS):
        first, node = group * width, 0
        if step.is_stiff:
            _find_jacobians(step, first)
        for i in range(width):
            assign(step.state, i, 1.0, step.before, first + i)
            assign(step.change, i, 1.0, step.scratch, ZERO)
            assign(step.error, i, 1.0, step.scratch, ZERO)
        _derivatives(step, 0, step.state, step.first_slope)
        for rule in range(len(step.substeps)):
            _midpoint_rule(step, first, step.substeps[rule], node)
            node += step.substeps[rule]
            for i in range(step.size):
                add(step.state, i, -1.0, step.before, first + i)
                add(step.change, i, step.weights[rule], step.state, i)
                add(step.error, i, step.error_weights[rule], step.state, i)
        for i in range(width):
            assign(step.after, first + i, 1.0, step.before, first + i)
            add(step.after, first + i, 1.0, step.change, i)
        for point in range(POINTS):
            step.errors[group * POINTS + point] = _relative_error(step, first, point)
    return 0
