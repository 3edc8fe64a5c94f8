"""One step of the flows: Radau IIA collocation (Hairer and Wanner 1996, section IV.8).

A step is a polynomial that meets the equations at seven times. It is stable however stiff they
are, and needs nothing from earlier steps, so it starts again cheaply after a firing. The methods
use the whole polynomial, so its error is controlled throughout the step, by how far it misses the
equations between those times.
"""

import math
from typing import Any

import numpy as np

from sbmlevo.engine.flows import Flows
from sbmlevo.engine.newton import factorise, solve
from sbmlevo.engine.tables import NOW
from sbmlevo.model.courses import DEGREE
from sbmlevo.native.formulas import value_of
from sbmlevo.native.jit import kernel

SYSTEMS = (DEGREE + 1) // 2  # one for each pair of eigenvalues; the first is real
_MOST_ITERATIONS = 10


def _tableau() -> tuple[Any, ...]:
    """The nodes; the matrices from stages to coefficients, and from slopes to stages; and the
    eigenvalues and left and right eigenvectors of the latter."""
    nodes = (np.polynomial.legendre.legroots([0] * (DEGREE - 1) + [-1, 1]) + 1) / 2
    nodes[-1], powers = 1.0, np.arange(1, DEGREE + 1)
    x, w = np.polynomial.legendre.leggauss(DEGREE)
    times, matrix = nodes[:, None] * (x + 1) / 2, np.empty((DEGREE, DEGREE))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        matrix[:, j] = ((times[..., None] - others) / (node - others)).prod(axis=-1) @ w * nodes / 2
    values, right = np.linalg.eig(matrix)
    kept = np.argsort(values.imag)[-SYSTEMS:]
    left, right = np.linalg.inv(right)[kept], (right[:, kept] * [1, *[2] * (SYSTEMS - 1)]).T
    parts = (np.ascontiguousarray(z).ravel().view(float) for z in (values[kept], left, right))
    return nodes, np.linalg.inv(nodes[:, None] ** powers).ravel(), matrix.ravel(), *parts


_NODES, _TO_POWERS, _MATRIX, _VALUES, _LEFT, _RIGHT = _tableau()
_BETWEEN = float(_NODES[DEGREE // 2 - 1] + _NODES[DEGREE // 2]) / 2


@kernel
def _allowed(flows: Flows, i: int, size: float) -> float:
    return flows.rtol * size + (flows.atol or 1e-6 * flows.rtol * flows.peak[i])


@kernel
def _take_jacobian(flows: Flows) -> None:
    n, probe = len(flows.slots), flows.probe
    probe[NOW] = flows.run.values[NOW]
    for i in range(n):
        probe[flows.slots[i]] = flows.start[i]
    for j in range(n):
        size = max(abs(flows.start[j]), flows.peak[j] * 1e-6)
        shift = math.copysign(1e-8 * size, flows.start[j])
        probe[flows.slots[j]] += shift
        for i in range(n):
            entry = (value_of(flows.rates, i, probe) - flows.slope[i]) / shift
            flows.jacobian[i * n + j] = entry if abs(entry) < 1e100 else 0.0
        probe[flows.slots[j]] = flows.start[j]
    flows.is_current = flows.has_jacobian = True
    flows.factored = 0.0
    flows.run.budget -= n * n // 4


@kernel
def _iterate(flows: Flows, length: float) -> tuple[float, float]:
    """One step of Newton's method. The sizes of the residual and of the change, in tolerances."""
    n, probe, stages, vector = len(flows.slots), flows.probe, flows.stages, flows.vector
    for stage in range(DEGREE):
        probe[NOW] = flows.run.values[NOW] + _NODES[stage] * length
        for i in range(n):
            probe[flows.slots[i]] = flows.start[i] + stages[i * DEGREE + stage]
        for i in range(n):
            flows.changes[i * DEGREE + stage] = value_of(flows.rates, i, probe)
    residual = change = 0.0
    for i in range(n):
        flows.weight[i] = 1 / _allowed(
            flows, i, max(abs(flows.start[i]), abs(flows.start[i] + stages[(i + 1) * DEGREE - 1]))
        )
        for stage in range(DEGREE):
            total = 0.0
            for other in range(DEGREE):
                total += _MATRIX[stage * DEGREE + other] * flows.changes[i * DEGREE + other]
            flows.slopes[i * DEGREE + stage] = total = length * total - stages[i * DEGREE + stage]
            residual += abs(total) * flows.weight[i] / DEGREE
    for at in range(n * DEGREE):
        flows.changes[at] = 0.0
    for system in range(SYSTEMS):
        row = 2 * system * DEGREE
        for i in range(n):
            real = imaginary = 0.0
            for stage in range(DEGREE):
                real += _LEFT[row + 2 * stage] * flows.slopes[i * DEGREE + stage]
                imaginary += _LEFT[row + 2 * stage + 1] * flows.slopes[i * DEGREE + stage]
            vector[2 * i], vector[2 * i + 1] = real, imaginary
        solve(flows.factors, flows.pivots, system, n, vector)
        for i in range(n):
            for stage in range(DEGREE):
                part = (
                    _RIGHT[row + 2 * stage] * vector[2 * i]
                    - _RIGHT[row + 2 * stage + 1] * vector[2 * i + 1]
                )
                flows.changes[i * DEGREE + stage] += part
    worst = 0.0
    for i in range(n):
        own = 0.0
        for at in range(i * DEGREE, (i + 1) * DEGREE):
            stages[at] += flows.changes[at]
            own += abs(flows.changes[at]) / DEGREE
        own /= _allowed(
            flows, i, max(abs(flows.start[i]), abs(flows.start[i] + stages[(i + 1) * DEGREE - 1]))
        )
        if not own <= worst:
            worst, flows.run.culprit = own, i
        change += own
    flows.run.budget -= n * (2 + n // 8)
    return residual, change


@kernel
def _converges(flows: Flows, length: float) -> bool:
    """Solve for the stages."""
    n = len(flows.slots)
    if not abs(flows.factored - length) <= 1e-3 * length:
        for system in range(SYSTEMS):
            scale = length * complex(_VALUES[2 * system], _VALUES[2 * system + 1])
            for i in range(n):
                flows.weight[i] = 1 / _allowed(flows, i, abs(flows.start[i]))
            factorise(flows.jacobian, flows.weight, scale, flows.factors, flows.pivots, system)
        flows.factored = length
        flows.run.budget -= n * n * n // 8
    for at in range(n * DEGREE):
        flows.stages[at] = 0.0
    before = math.inf
    for iteration in range(_MOST_ITERATIONS):
        residual, change = _iterate(flows, length)
        # A small change alone may come from a Jacobian that is far too steep.
        rate = change / before if iteration else 1.0
        if max(residual, change) < 0.01 or (iteration and change * flows.rtol < 1e-14):
            return True
        if rate < 1.0 and change * rate / (1 - rate) < 0.01:
            flows.has_jacobian = iteration < 3 or flows.is_current
            return True
        if not (rate < 1.0 or (iteration < 2 and change < math.inf)):
            break
        before = change
    return False


@kernel
def error_at(flows: Flows, length: float, share: float) -> float:
    """The error, in tolerances, that the polynomial's defect at a share of the step points to."""
    n, probe, powers, vector = len(flows.slots), flows.probe, flows.changes, flows.vector
    probe[NOW] = flows.run.values[NOW] + share * length
    for i in range(n):
        value = slope = 0.0
        for power in range(DEGREE, 0, -1):
            slope = slope * share + power * powers[i * DEGREE + power - 1]
            value = (value + powers[i * DEGREE + power - 1]) * share
        probe[flows.slots[i]], flows.defect[i] = flows.start[i] + value, slope
    for i in range(n):
        vector[2 * i] = _VALUES[0] * (length * value_of(flows.rates, i, probe) - flows.defect[i])
        vector[2 * i + 1] = 0.0
    solve(flows.factors, flows.pivots, 0, n, vector)
    worst = 0.0
    for i in range(n):
        error = abs(vector[2 * i]) * flows.weight[i]
        if not error <= worst:
            worst, flows.run.culprit = error if error < math.inf else math.inf, i
    return worst


@kernel
def _damps_growth(flows: Flows, length: float) -> bool:
    """Whether a variable too small for its error to show would multiply many times in a step."""
    n = len(flows.slots)
    for i in range(n):
        is_unseen = flows.slope[i] != 0.0 and abs(flows.start[i]) * flows.weight[i] < 1e3
        if is_unseen and flows.jacobian[i * n + i] * length > 3.0:
            flows.run.culprit = i
            return True
    return False


@kernel
def try_step(flows: Flows, length: float) -> float:
    """The error of a step, in tolerances. Its coefficients are left in `changes`."""
    if not flows.has_jacobian:
        _take_jacobian(flows)
    if not _converges(flows, length):
        if flows.is_current:
            return math.inf
        _take_jacobian(flows)
        if not _converges(flows, length):
            return math.inf
    if _damps_growth(flows, length):
        flows.has_jacobian = flows.is_current
        return math.inf
    for at in range(0, len(flows.stages), DEGREE):
        for power in range(DEGREE):
            total = 0.0
            for stage in range(DEGREE):
                total += _TO_POWERS[power * DEGREE + stage] * flows.stages[at + stage]
            flows.changes[at + power] = total
    # The first sees a fast transient, and the second a slow course that a stiff variable follows.
    error = error_at(flows, length, 1e-6)
    return max(error, error_at(flows, length, _BETWEEN)) if error <= 1.0 else error
