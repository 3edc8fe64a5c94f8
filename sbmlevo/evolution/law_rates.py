"""The rates that the laws give one genotype during a step, and the sampling of its class.

Within a step the readings are constant, so a rate depends on the time alone. A class whose rates
turn out constant is sampled as any other. Otherwise it is *timed*: its size is drawn from the
integrals of its rates (Kendall 1948), and its mutations are thinned from candidates. That is exact,
and `engine/quadrature.py` sees to it that no pulse or switch is missed.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import bounds_of
from sbmlevo.engine.classes import Classes
from sbmlevo.engine.guard import Trend, certainty, confine
from sbmlevo.engine.quadrature import NODES, Panels, lineage_integrals, new_panels, next_panel
from sbmlevo.engine.record import note_panel
from sbmlevo.engine.status import OK, OVERFLOW
from sbmlevo.evolution.landscape_call import MAX_RATE
from sbmlevo.evolution.laws import TRAITS, Laws
from sbmlevo.evolution.quantities import TRANSFERS
from sbmlevo.model.formula import TIME, Formula, substitute, symbols
from sbmlevo.model.intervals import Interval
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.formulas import Formulas, compile_formulas, value_of
from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.native.structs import Floats, Struct, padded_zeros
from sbmlevo.sampling.variates import binomial, negative_binomial

# Statuses: a law has no finite value, or it changes too quickly to be integrated.
BAD_LAW, LAW_TOO_FAST = 46, 47

# The slots. From FIRST on come the readings at the start of the step, and then those at its middle.
NOW, OWN_BIRTH, OWN_DEATH, OWN_INDEX, TRANSFERS_MADE, FIRST = range(6)
# The formulas: a birth law and a death law for each half of a step (see `steps.py`).
FIRST_HALF, SECOND_HALF = 0, 2

# In one step, the most births of an individual of a timed class, and the most by which the bounds
# on its rates may leave its births and deaths in doubt.
_MAX_TIMED_EVENTS = 0.5
_MAX_WORK = 10**7  # on the panels of one sample, which cannot pause: some seconds' worth
_CERTAINTY = certainty(1)


class LawRates(Struct):
    """The compiled laws, and what they read in the present step."""

    is_on: bool  # False if the landscape's own rates act
    reads_time: bool
    formulas: Formulas
    values: Floats  # by slot
    half: int  # FIRST_HALF or SECOND_HALF
    end: float  # the time until which the present rates hold
    # Only for laws that read the time.
    panels: Panels
    sampler: int  # the address of `_sample`, which takes `size` from the time `start` to `stop`
    size: float
    start: float
    stop: float
    classes: Classes  # for their random stream, and any record for `sample`
    index: int  # of the class that is sampled


def new_law_rates(laws: Laws, classes: Classes) -> LawRates:
    """Compile the laws for one thread."""
    if laws == Laws():
        return LawRates()
    later = {name: f"later {name}" for name in laws.readings}
    slots = {name: i for i, name in enumerate([TIME, *TRAITS, TRANSFERS, *later, *later.values()])}

    def corrected(law: Formula) -> Formula:
        if not symbols(law).keys() & later.keys():
            return law
        return "max", ("+", ("*", 2.0, substitute(law, later)), ("neg", law)), 0.0

    formulas = compile_formulas([*laws.formulas, *map(corrected, laws.formulas)], slots)
    rates = LawRates(
        is_on=True, formulas=formulas, values=padded_zeros(len(slots)), classes=classes
    )
    if TIME in laws.names:
        rates.reads_time, rates.sampler = True, _sample.address
        rates.panels = new_panels(formulas, rates.values, 3)  # the third row is for the difference
        rates.panels.count = 2
    return rates


@kernel_inline
def rate_at(rates: LawRates, law: int, time: float) -> float:
    """The value of a formula at a time, for the traits that are in the slots."""
    rates.values[NOW] = time
    return value_of(rates.formulas, law, rates.values)


@kernel_inline
def rate_range(rates: LawRates, law: int, start: float, end: float) -> Interval:
    """The least and the greatest value of a formula from `start` until just before `end`."""
    if not rates.reads_time:
        value = value_of(rates.formulas, law, rates.values)
        return value, value
    rates.panels.box.start, rates.panels.box.end = start, max(np.nextafter(end, 0.0), start)
    return bounds_of(rates.panels.box, law)


@kernel_inline
def time_strain(birth: Interval, death: Interval, length: float) -> float:
    """How far a step of this length is beyond what a class's rates allow. Up to 1 will do."""
    if not birth[0] + birth[1] + death[0] + death[1] < MAX_RATE:
        return math.inf
    doubt = (birth[1] - birth[0]) + (death[1] - death[0])
    return max(doubt, birth[1]) * length / _MAX_TIMED_EVENTS if doubt else 0.0


@kernel
def largest_size(size: float, most_birth: float, least_death: float, span: float) -> float:
    """A size that a timed class almost surely does not exceed within a part of a step."""
    death = min(least_death, most_birth)  # fewer deaths leave the bound valid, and have less noise
    growth = most_birth - death
    trend = Trend(growth, growth, most_birth + death, 0.0, 0.0)
    return confine(_CERTAINTY, size, 0.0, 0.0, trend, span)[1] if most_birth else size


@kernel_entry
@short_loops
def _sample(rates: LawRates) -> int:
    """Draw the size of a timed class, whose traits are in the slots. Returns a status."""
    panels, samples, time = rates.panels, rates.panels.samples, rates.start
    panels.chosen[0], panels.chosen[1] = rates.half, rates.half + 1
    panels.width, panels.stalls, panels.work = rates.stop - time, 0, 0
    while time < rates.stop and rates.size > 0.0:
        end = next_panel(panels, time, rates.stop)
        if math.isnan(end) or panels.work > _MAX_WORK:
            return LAW_TOO_FAST
        for node in range(NODES):
            samples[2 * NODES + node] = samples[node] - samples[NODES + node]
        gain, odds, lost, _ = lineage_integrals(samples, 0, end - time)
        if math.isnan(gain):
            panels.width = (end - time) / 2
            if panels.width < 2e-15 * time + 1e-280:
                return LAW_TOO_FAST
            continue
        classes = rates.classes
        lines = binomial(classes.stream, rates.size, gain / (1 + odds), lost / (1 + odds))
        rates.size = lines + negative_binomial(classes.stream, lines, odds)
        if classes.is_recorded:
            note_panel(classes.record, rates.index, end, end - time, lines, rates.size, samples, 0)
        time = end
    return OK if rates.size < MAX_COUNT else OVERFLOW
