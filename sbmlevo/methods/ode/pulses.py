"""The search of a solver's step for pulses that follow a flowing variable.

The solver sees the rates only at the ends of a step. So the step is split into panels that no pulse
can hide in, as `engine.smoothness` describes, and each rate is taken in the middle of each.
"""

from collections.abc import Mapping

from sbmlevo.engine.bounds import Box, bounds_of, new_box
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.ode.equations import Equations, Field, rate_of
from sbmlevo.model.courses import InTime
from sbmlevo.model.rules import is_rational
from sbmlevo.native.formulas import Formulas, compile_formulas, lay_out, value_of
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Floats, Ints, Struct, blank
from sbmlevo.native.tapes import to_tape

_MOST_PANELS = 2000
_MOST_MISSED = 10.0  # tolerances


class Search(Struct):
    """One step, and the fluxes that may pulse in it."""

    field: Field
    fluxes: Ints
    box: Box  # their rates, along the step
    courses: Formulas
    values: Floats  # with the step's polynomials
    allowed: Floats  # the error, by variable
    start: float
    end: float
    sliver: float


@kernel
def _weight(search: Search, flux: int) -> float:
    field, most = search.field, 0.0
    for entry in range(field.entry_start[flux], field.entry_start[flux + 1]):
        most = max(most, abs(field.entry_size[entry]) / search.allowed[field.entry_row[entry]])
    return most


@kernel
def _rate_at(search: Search, flux: int, time: float) -> float:
    field = search.field
    field.values[NOW] = search.values[NOW] = time
    for i in range(len(field.slots)):
        field.values[field.slots[i]] = value_of(search.courses, i, search.values)
    return rate_of(field, flux)


@kernel
def _sound_until(search: Search, k: int, end: float) -> tuple[float, bool]:
    box, flux, now = search.box, search.fluxes[k], search.start
    weight, start, width = _weight(search, flux), now, end - now
    first = rise = 0.0
    for panel in range(_MOST_PANELS):
        stop = min(start + width, end)
        box.start, box.end = start, stop
        bounds_of(box, k)
        if width > 2 * search.sliver and not box.unresolved[0] * (stop - start) * weight <= 1.0:
            if panel == 0:
                first = _rate_at(search, flux, now)
                rise = (_rate_at(search, flux, search.end) - first) / (search.end - now)
            width = (stop - start) / 2
            continue
        if panel and stop - start > 2 * search.sliver:
            middle = (start + stop) / 2
            missed = _rate_at(search, flux, middle) - first - rise * (middle - now)
            if abs(missed) * (stop - start) * weight > _MOST_MISSED:
                return (start, False) if start > now else (stop, True)
        if stop == end:
            return end, False
        start, width = stop, 2 * width
    return max(start, now + search.sliver), False


@kernel_entry
def find_pulse(search: Search) -> int:
    """Bring `end` forward to where a rate departs from what the solver saw.

    Returns 1 if that is at once; the step must then be taken again, to `end` at most.
    """
    end, is_void = search.end, False
    for k in range(len(search.fluxes)):
        sound, is_at_once = _sound_until(search, k, end)
        is_void |= is_at_once
        end = min(end, sound)
    search.end = end
    return 1 if is_void else 0


class Pulses:
    """The fluxes of a network that may pulse, compiled once."""

    def __init__(self, equations: Equations, network: InTime, slots: Mapping[str, int]) -> None:
        rates = {i: f for i, f in enumerate(equations.rates) if not is_rational(f, network.flows)}
        self._fluxes = list(rates)
        if rates:
            self._rates = lay_out([to_tape(network.timed(f), slots) for f in rates.values()])
            self._courses = compile_formulas(network.courses.values(), slots)
            find_pulse.load()

    def new_search(self, field: Field) -> Search | None:
        """Room for one thread's runs, if there is anything to search for."""
        if not self._fluxes:
            return None
        values = blank(len(field.values))
        return Search(
            field=field,
            fluxes=self._fluxes,
            box=new_box(self._rates, values, values, resolving=True),
            courses=self._courses,
            values=values,
            allowed=blank(len(field.slots)),
        )
