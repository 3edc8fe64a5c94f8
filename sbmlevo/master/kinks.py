"""Cutting time into stretches in which some formulas are smooth, for `schedule.py`.

Interval arithmetic finds every jump, kink and pulse, however brief: see `engine/quadrature.py`.
Variables that flow are integrated by SciPy. Within each of its steps they are polynomials in time,
on which the search goes on as it does on the simulator's own dense output.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sbmlevo.engine.quadrature import Panels, panels_of_all, resolved_end
from sbmlevo.errors import ModelError
from sbmlevo.model.dense_output import (
    DEGREE,
    INVERSE_STEP,
    STEP_START,
    DenseOutputNetwork,
    coefficients,
)
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.network import Network
from sbmlevo.native.formulas import compile_formulas
from sbmlevo.native.jit import kernel_entry
from sbmlevo.native.structs import Floats, Struct

RTOL = 1e-12  # of the variables that flow

Values = Callable[[Any], Mapping[str, Any]]  # the time and the variables, at given times

_ATOL = 1e-40
_NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2  # as shares of a step
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES[1:], DEGREE + 1, increasing=True)[:, 1:])


class _Search(Struct):
    """The arguments of `_find_kink`. `end` is also its result."""

    panels: Panels
    start: float
    end: float


@kernel_entry
def _find_kink(search: _Search) -> int:
    """Move `end` back to a time up to which no pulse or kink hides in the formulas."""
    search.panels.width = search.end - search.start
    search.end = resolved_end(search.panels, search.start, search.end)
    return 0


class _KinkFinder:
    """Finds how far some formulas are smooth. Those that do not read the time always are."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        timed = [formula for formula in formulas if TIME in symbols(formula)]
        self._names = [*dict.fromkeys(x for f in timed for x in symbols(f) if x != TIME)]
        slots = {name: slot for slot, name in enumerate([TIME, *self._names])}
        self._numbers = np.zeros(len(slots))
        self._search = None
        if timed:
            panels = panels_of_all(compile_formulas(timed, slots), self._numbers)
            self._search = _Search(panels=panels)

    def smooth_until(self, start: float, end: float, variables: Mapping[str, float]) -> float:
        """The end of the smooth stretch that begins at `start`; `end` at the latest."""
        if self._search is None:
            return end
        self._numbers[1:] = [variables[name] for name in self._names]
        self._search.start, self._search.end = start, end
        _find_kink(self._search)
        return float(self._search.end)


def held(variables: Mapping[str, float]) -> Values:
    """The `Values` of variables that do not change."""
    return lambda times: {**variables, TIME: times}


class Course:
    """The course of a network's variables between its events, and where formulas of them bend."""

    def __init__(self, network: Network, formulas: Sequence[Formula]) -> None:
        self._flows = flows = network.flows
        dense = DenseOutputNetwork(network).to_dense if flows else lambda formula: formula
        self._in_formulas = _KinkFinder([dense(formula) for formula in formulas])
        self._in_flows = _KinkFinder([dense(flow) for flow in flows.values()])
        self._in_forcing = _KinkFinder([*flows.values()])  # with the variables held

    def stretches(
        self, start: float, end: float, variables: Mapping[str, float]
    ) -> Iterator[tuple[float, float, Values]]:
        """Yield the ends and the values of each smooth stretch, given the first variables."""
        steps = (
            self._steps(start, end, variables)
            if self._flows
            else [(end, variables, held(variables))]
        )
        for step_end, numbers, values in steps:
            while start < step_end:
                stop = self._in_formulas.smooth_until(start, step_end, numbers)
                yield start, stop, values
                start = stop

    def _steps(
        self, time: float, end: float, variables: Mapping[str, float]
    ) -> Iterator[tuple[float, Mapping[str, float], Values]]:
        """Integrate the flows. Yield the end of each step, its dense output, and its values."""
        from scipy.integrate import DOP853

        def slopes(now: float, amounts: Floats) -> list[float]:
            values = {
                **variables,
                **dict(zip(self._flows, amounts.tolist(), strict=True)),
                TIME: float(now),
            }
            return [evaluate(flow, values) for flow in self._flows.values()]

        amounts, solver = np.array([variables[name] for name in self._flows]), None
        while time < end:
            if solver is None:
                present = {**variables, **dict(zip(self._flows, amounts, strict=True))}
                bound = self._in_forcing.smooth_until(time, end, present)
                solver = DOP853(slopes, time, amounts, bound, rtol=RTOL, atol=_ATOL)
            with np.errstate(all="ignore"):
                solver.step()
            if solver.status == "failed":
                amounts, stop = self._across_jump(slopes, time, amounts, end)
                time, solver = stop, None
                continue
            dense, length = solver.dense_output(), solver.t - time
            rises = dense(time + length * _NODES[1:]) - amounts[:, None]
            polynomials = np.column_stack([amounts, rises @ _TO_COEFFICIENTS.T])
            numbers = {**variables, STEP_START: time, INVERSE_STEP: 1 / length}
            for name, row in zip(self._flows, polynomials.tolist(), strict=True):
                numbers.update(zip([name, *coefficients(name)], row, strict=True))
            # The solver may have stepped over a window in which a flow is different.
            stop = self._in_flows.smooth_until(time, solver.t, numbers)
            yield stop, numbers, self._values(numbers, polynomials)
            time, amounts = stop, solver.y if stop == solver.t else dense(stop)
            if stop < solver.t or solver.status == "finished":
                solver = None

    def _across_jump(
        self,
        slopes: Callable[[float, Floats], list[float]],
        time: float,
        amounts: Floats,
        end: float,
    ) -> tuple[Floats, float]:
        """Take one Euler step of nearly no length, where a flow jumps while its variable is 0."""
        stop = min(time + 1e-13 * max(time, end * 1e-3), end)
        after = amounts + (stop - time) * np.array(slopes(stop, amounts))
        if not np.abs(after - amounts).max() <= 1e-9 * max(np.abs(amounts).max(), 1.0):
            raise ModelError(f"The rate rules cannot be integrated past time {time:g}.")
        return after, stop

    def _values(self, numbers: Mapping[str, float], polynomials: Floats) -> Values:
        def values(times: Any) -> Mapping[str, Any]:
            shares = (times - numbers[STEP_START]) * numbers[INVERSE_STEP]
            amounts = np.polynomial.polynomial.polyval(shares, polynomials.T)
            return {**numbers, **dict(zip(self._flows, amounts, strict=True)), TIME: times}

        return values
