"""The right-hand side and its Jacobian, flux by flux, so that each law is evaluated once.

Compiling a law would take longer than all of its evaluations. So each is cut into single
operations, whose few shapes all laws share.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sbmlevo.engine.quadrature import Panels, panels_of_all, resolved_end
from sbmlevo.engine.tables import NOW
from sbmlevo.model.formula import TIME, Formula, multiply, rewrite, symbols
from sbmlevo.model.network import Network
from sbmlevo.model.rules import clocks_in
from sbmlevo.native.formulas import Formulas, compile_formulas, starts, value_of
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Ints, Longs, Struct, blank

MOST_DENSE = 500  # variables; beyond that, factorising a full Jacobian takes most of the time


class Field(Struct):
    """The fluxes, and room to evaluate them at a state."""

    operations: Formulas
    operation_start: Ints  # by flux; the last gives its rate
    scratch: int  # the slots from this one on take the results of a flux's operations
    entry_start: Ints  # by flux: the variables that it moves, and by how much
    entry_row: Ints
    entry_size: Floats
    reader_start: Ints  # by variable: the fluxes that read it
    readers: Ints
    places: Longs  # in `jacobian`, for each entry of each reader of each variable
    slots: Ints
    values: Floats
    state: Floats
    sizes: Floats  # typical of each variable
    is_relative: Ints  # by variable: whether its error must stay small beside its present value
    fluxes: Floats
    slope: Floats
    jacobian: Floats
    clocks: Panels
    end: float


@kernel
def rate_of(field: Field, flux: int) -> float:
    """The rate of a flux at the field's `values`."""
    first, result = field.operation_start[flux], 0.0
    for at in range(first, field.operation_start[flux + 1]):
        result = value_of(field.operations, at, field.values)
        field.values[field.scratch + at - first] = result
    return result


@kernel_entry
def find_slope(field: Field) -> int:
    """Returns 1 more than the first variable whose slope is not finite, or 0."""
    for i in range(len(field.slots)):
        field.values[field.slots[i]], field.slope[i] = field.state[i], 0.0
    for flux in range(len(field.fluxes)):
        field.fluxes[flux] = rate = rate_of(field, flux)
        for entry in range(field.entry_start[flux], field.entry_start[flux + 1]):
            field.slope[field.entry_row[entry]] += field.entry_size[entry] * rate
    for i in range(len(field.slots)):
        if not abs(field.slope[i]) + abs(field.state[i]) < 1e300:
            return i + 1
    return 0


@kernel_entry
def find_jacobian(field: Field) -> int:
    """By differences of each flux, at the state of the last `find_slope`.

    What is absent and stays so gets no column. Otherwise round-off in the factorisation would
    bring it into being, and it might then grow. For the same reason, a trace acts only on itself.
    """
    for place in range(len(field.jacobian)):
        field.jacobian[place] = 0.0
    at = 0
    for i in range(len(field.slots)):
        value = field.state[i]
        is_absent = value == 0.0 and field.slope[i] == 0.0
        is_trace = field.is_relative[i] != 0 and abs(value) < 1e-12 * field.sizes[i]
        shift = math.copysign(max(1e-8 * abs(value), 1e-12 * field.sizes[i]), value)
        field.values[field.slots[i]] = value + shift
        for reader in range(field.reader_start[i], field.reader_start[i + 1]):
            flux = field.readers[reader]
            change = (rate_of(field, flux) - field.fluxes[flux]) / shift
            for entry in range(field.entry_start[flux], field.entry_start[flux + 1]):
                is_left_out = is_absent or (is_trace and field.entry_row[entry] != i)
                if abs(change) < 1e150 and not is_left_out:
                    field.jacobian[field.places[at]] += field.entry_size[entry] * change
                at += 1
        field.values[field.slots[i]] = value
    return 0


@kernel_entry
def find_stop(field: Field) -> int:
    """Bring `end` forward to where a law steps, or a pulse might be passed over."""
    now = field.values[NOW]
    field.end = resolved_end(field.clocks, now, field.end)
    field.clocks.width = max(field.clocks.width, 2 * (field.end - now))
    return 0


def _operations(formula: Formula) -> list[Formula]:
    """The distinct operations of a formula, in which "@n" stands for the result of the nth."""
    results: dict[Formula, str] = {}
    rewrite(formula, lambda operation: results.setdefault(operation, f"@{len(results)}"))
    return list(results) or [formula]


def _plain_fluxes(network: Network) -> Iterator[tuple[Formula, dict[str, float]]]:
    """The fluxes, with a stoichiometry that changes taken into a rate of its own."""
    for rate, moves in network.fluxes:
        if fixed := {name: x for name, x in moves.items() if isinstance(x, float | int) and x}:
            yield rate, fixed
        for name, x in moves.items():
            if isinstance(x, str | tuple):
                yield multiply([x, rate]), {name: 1.0}


class Equations:
    """A network's differential equations, compiled once."""

    def __init__(self, network: Network, slots: Mapping[str, int]) -> None:
        index = {name: i for i, name in enumerate(network.flows)}
        fluxes, n = list(_plain_fluxes(network)), len(index)
        self.rates = [rate for rate, _ in fluxes]
        rows = [[index[name] for name in moves] for _, moves in fluxes]
        readers: list[list[int]] = [[] for _ in index]
        clocks: dict[Formula, None] = {}
        for flux, (rate, _) in enumerate(fluxes):
            for name in symbols(rate):
                if name in index:
                    readers[index[name]].append(flux)
                elif name == TIME:
                    clocks |= dict.fromkeys(clocks_in(rate, network.flows))
        places = np.array(
            [i * n + row for i, read in enumerate(readers) for flux in read for row in rows[flux]],
            np.int64,
        )
        self.is_sparse = n > MOST_DENSE
        if self.is_sparse:
            self._filled, places = np.unique(places, return_inverse=True)
        self._clocks = compile_formulas(clocks, slots)
        laws = [_operations(rate) for rate in self.rates]
        scratch, longest = max(slots.values()) + 1, max(map(len, laws), default=0)
        results = {f"@{i}": scratch + i for i in range(longest)}
        self._fields: dict[str, Any] = {
            "operations": compile_formulas((x for law in laws for x in law), {**slots, **results}),
            "operation_start": starts(laws),
            "scratch": scratch,
            "entry_start": starts(rows),
            "entry_row": [row for moved in rows for row in moved],
            "entry_size": [x for _, moves in fluxes for x in moves.values()],
            "reader_start": starts(readers),
            "readers": [flux for read in readers for flux in read],
            "places": places,
            "slots": [slots[name] for name in index],
        }
        self._size, self._flux_count, self._slot_count = n, len(fluxes), scratch + longest
        for entry in (find_slope, find_jacobian, *[find_stop] * bool(clocks)):
            entry.load()

    def new_field(self, is_relative: Sequence[bool]) -> Field:
        """Room for one thread's runs."""
        n, values = self._size, blank(self._slot_count)
        return Field(
            values=values,
            clocks=panels_of_all(self._clocks, values),
            is_relative=is_relative,
            fluxes=blank(self._flux_count),
            jacobian=blank(len(self._filled) if self.is_sparse else n * n),
            **{name: blank(n) for name in ("state", "sizes", "slope")},
            **self._fields,
        )

    def matrix(self, field: Field) -> Any:
        """A copy of the last Jacobian, in the form that the solver takes."""
        n = self._size
        if not self.is_sparse:
            return field.jacobian.reshape(n, n).T.copy()
        columns, rows = np.divmod(self._filled, n)
        return sparse.csc_matrix((field.jacobian, (rows, columns)), (n, n))
