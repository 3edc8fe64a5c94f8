"""SciPy's solvers, one step at a time: LSODA, or for large systems BDF with a sparse Jacobian."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import BDF, LSODA
from scipy.sparse.linalg import splu

from sbmlevo.engine.flows import Flows
from sbmlevo.engine.status import BAD_FLOW, OK, ROUGH_FLOW
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.ode.equations import Equations, find_jacobian, find_slope, find_stop
from sbmlevo.methods.ode.pulses import Pulses, Search, find_pulse
from sbmlevo.model.courses import DEGREE
from sbmlevo.native.structs import Floats

_POWERS = np.arange(1, DEGREE + 1)
_NODES = (1 - np.cos(np.pi * _POWERS / DEGREE)) / 2
_TO_POWERS = np.linalg.inv(_NODES[:, None] ** _POWERS).T

_SLIVER = 4e-15  # a stretch of time, relatively, that floats can hardly divide
_MOST_SETBACKS = 200  # in a row, that gain next to no time
_PATIENCE = 50_000  # steps that must cover a ten-thousandth of the run
_LEAST_TRACE = 1e-200
_STEP_COST = 256  # in the driver's budget


def _factorise(matrix: Any) -> Any:
    """A network's pattern is nearly symmetric, and fills in far less if it is ordered as such."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True})


class Stepper:
    """Supplies the courses of one thread's runs.

    The solver counts time from its last start, so that it can take the very short steps that a
    sudden change calls for, however late that comes.
    """

    def __init__(
        self,
        equations: Equations,
        pulses: Pulses,
        may_regrow: Sequence[bool],
        flows: Flows,
        rtol: float,
        atol: float,
    ) -> None:
        self._equations, self._flows, self._rtol, self._atol = equations, flows, rtol, atol
        self._field = equations.new_field(may_regrow)
        self._search = pulses.new_search(self._field)
        self._cut: Any = None  # the samples of a step that ends where a pulse begins
        self._limit = math.inf  # of the next solver, after a step that passed over a pulse
        self._solver: Any = None
        self._state = np.zeros(len(flows.slots))
        self._origin = self._time = self._bound = self._marked = 0.0
        self._reach = math.inf  # shortened where the solver met a state without a slope
        self._lost: tuple[float, int] | None = None  # the time of that state, and the variable
        self._setbacks = self._steps = 0
        self._has_sizes = False
        self._allowed: Any = atol  # the solver's absolute tolerances

    def supply(self, is_changed: bool, wanted: float) -> int:
        """Give the run its next step, or none yet if the budget is spent first.

        `is_changed` says that an event or a dilution has set a variable. Steps that end before
        the time that is `wanted` are passed over.
        """
        flows, run = self._flows, self._flows.run
        values = run.values
        if flows.steps < 0:  # as the driver marks a new run
            flows.steps = self._steps = self._setbacks = 0
            self._has_sizes, self._marked, is_changed = False, values[NOW], True
        if is_changed or values[NOW] < self._time:
            self._field.values[: len(values)] = values
            self._time, self._state, self._solver = float(values[NOW]), values[flows.slots], None
            self._reach = self._limit = self._field.clocks.width = math.inf
            if self._search:
                self._search.values[: len(values)] = values
        while True:
            began, before = self._time, self._state
            if status := self._step():
                values[NOW], values[flows.slots] = self._time, self._state
                return status
            run.budget -= _STEP_COST + len(before)
            if self._time > began and self._time >= wanted:
                break
            if run.budget <= 0:
                values[NOW] = flows.end = self._time
                values[flows.slots] = self._state
                return OK
        if began > values[NOW]:
            values[NOW], values[flows.slots] = began, before
        # The course begins where the last one ended, to the last digit, or a trigger might flicker.
        self._publish(values, began, self._samples(before))
        flows.end = self._time
        return OK

    def _publish(self, values: Floats, began: float, samples: Floats) -> None:
        """Write the polynomials that lead from the variables in `values` through the samples."""
        since, rises = self._flows.since, samples - values[self._flows.slots][:, None]
        values[since], values[since + 1] = began, 1 / (self._time - began)
        values[since + 2 : since + 2 + rises.size] = (rises @ _TO_POWERS).ravel()

    def _samples(self, before: Floats) -> Any:
        """The variables at the nodes of the last step."""
        if self._cut is not None:
            return self._cut
        if (solver := self._solver) is None:
            return before[:, None] + (self._state - before)[:, None] * _NODES
        return solver.dense_output()(solver.t_old + (solver.t - solver.t_old) * _NODES)

    def _slope(self, elapsed: float, state: Floats) -> Floats:
        field = self._field
        field.values[NOW], field.state[:] = min(self._origin + elapsed, self._bound), state
        if bad := find_slope(field):
            self._lost = self._lost or (elapsed, bad - 1)
            return np.zeros(len(state))  # the step is discarded
        return field.slope.copy()

    def _jacobian(self, elapsed: float, state: Floats) -> Any:
        self._slope(elapsed, state)
        find_jacobian(self._field)
        return self._equations.matrix(self._field)

    def _step(self) -> int:
        """Try to move on by one step."""
        run, began, before, self._cut = self._flows.run, self._time, self._state, None
        if self._solver is None or self._solver.status != "running":
            if status := self._start():
                return status
            if self._solver is None:
                return self._check_progress(began, is_setback=True)
        solver, elapsed = self._solver, self._solver.t
        solver.step()
        run.steps += 1
        if self._lost:
            self._reach, self._solver = max(self._lost[0] - elapsed, 0.0) / 4, None
            return self._check_progress(began, is_setback=True)
        if solver.status == "failed" or solver.t - elapsed <= _SLIVER * elapsed:
            self._solver = None
            return self._check_progress(began, is_setback=True)
        self._state = solver.y
        self._time = min(self._origin + solver.t, self._bound)
        if solver.status == "finished":
            self._time, self._reach = self._bound, 4 * self._reach
        if self._search and self._time > began:
            self._stop_at_pulse(self._search, began, before)
        return self._check_progress(began, is_setback=self._solver is None and self._time == began)

    def _stop_at_pulse(self, search: Search, began: float, before: Floats) -> None:
        """Take back as much of the last step as lies beyond the start of a pulse that it missed."""
        search.values[self._flows.slots] = before
        self._publish(search.values, began, self._samples(before))
        search.allowed[:] = self._allowed + self._rtol * np.maximum(abs(before), abs(self._state))
        search.start, search.end = began, self._time
        search.sliver = max(_SLIVER * abs(self._time), 1e-280)
        if find_pulse(search):
            self._time, self._state, self._limit, self._solver = began, before, search.end, None
        elif search.end < self._time:
            solver = self._solver
            self._cut = solver.dense_output()(solver.t_old + (search.end - began) * _NODES)
            self._time, self._state, self._solver = search.end, self._cut[:, -1], None

    def _start(self) -> int:
        """Start a solver that runs up to the next stop, or go there at once if that is too near."""
        field, now, horizon = self._field, self._time, self._flows.horizon
        sliver = max(_SLIVER * abs(now), 1e-280)
        self._origin = self._bound = now
        self._lost = self._solver = None
        slope = self._slope(0.0, self._state)
        if self._lost:
            self._flows.run.culprit = self._lost[1]
            return BAD_FLOW
        if not self._has_sizes:
            self._find_sizes(np.abs(slope), horizon - now)
        self._allowed = self._allowance()
        field.end = min(now + max(self._reach, sliver), self._limit, horizon)
        self._limit = math.inf
        if field.clocks.count:
            find_stop(field)
        self._bound = field.end
        span = self._bound - now
        if span <= 2 * sliver:
            self._time, self._state = self._bound, self._state + span * slope
            self._reach = max(4 * self._reach, sliver)
            return OK
        self._solver = (BDF if self._equations.is_sparse else LSODA)(
            self._slope,
            0.0,
            self._state.copy(),
            span,
            rtol=self._rtol,
            atol=self._allowed,
            jac=self._jacobian,
        )
        if self._equations.is_sparse:
            self._solver.lu = _factorise
        return OK

    def _find_sizes(self, speeds: Floats, span: float) -> None:
        """Variables that start at 0 take the least size that any has, or is about to gain."""
        sizes = np.abs(self._state)
        self._field.sizes[:] = np.maximum(sizes, 1e-100)
        round_off = 1e-14 * (abs(self._jacobian(0.0, self._state)) @ sizes)
        sizes = np.where(sizes > 0, sizes, speeds * span * (speeds > round_off))
        known = sizes[sizes > 0]
        self._has_sizes = bool(known.size)
        least = known.min() if known.size else 1e-12
        # Where there are many individuals, a fraction of one may still grow to matter.
        self._field.sizes[:] = np.clip(np.where(self._state != 0, sizes, least), 1e-100, 1.0)

    def _allowance(self) -> Any:
        is_relative = (self._field.is_relative != 0) & (self._state != 0)
        sizes = np.where(is_relative, _LEAST_TRACE, self._field.sizes)
        return self._atol or 1e-6 * self._rtol * sizes

    def _check_progress(self, began: float, is_setback: bool) -> int:
        left = self._flows.horizon - self._time
        self._setbacks += is_setback
        if self._time - began > 1e3 * _SLIVER * abs(began) and not is_setback:
            self._setbacks = 0
        self._steps += 1
        if self._time - self._marked > 1e-4 * left or self._time - began > 1e-8 * left:
            self._steps, self._marked = 0, self._time
        if self._setbacks < _MOST_SETBACKS and self._steps < _PATIENCE:
            return OK
        if self._lost:
            self._flows.run.culprit = self._lost[1]
            return BAD_FLOW
        slope = self._slope(self._time - self._origin, self._state)
        allowed = self._allowed + self._rtol * np.abs(self._state)
        self._flows.run.culprit = int(np.argmax(np.abs(slope) / allowed))
        return ROUGH_FLOW


def quietly() -> Any:
    """A context without the solvers' own warnings, whose causes `Stepper` deals with."""
    return warnings.catch_warnings(action="ignore")
