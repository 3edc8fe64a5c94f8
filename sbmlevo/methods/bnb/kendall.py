"""Sampling a class that divides and has inflow, or rates that depend on time (Kendall 1948).

Over a panel of time (see `engine.quadrature`), let ρ be the integral of the birth rate less the
death rate, from a time to the panel's end. Let W and D be the integrals of the birth rate and of
the death rate, each times exp ρ. One founder's lineage then dies out with probability D/(1 + W),
and one that survives adds a geometric number of mean W. A constant inflow acts like inflow/(birth
rate) more founders that cannot die.
"""

import math

from sbmlevo.engine.classes import catch_up
from sbmlevo.engine.clock import time_at
from sbmlevo.engine.quadrature import NODES, lineage_integrals, mean_of, next_panel
from sbmlevo.engine.record import note_panel
from sbmlevo.engine.status import BAD_RATE, OK, RATE_TOO_FAST, UNBOUNDED_RATE
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.bnb.state import CLOSED_FORM, BnbState, add, overflow
from sbmlevo.methods.roles import BIRTH, DEATH, INFLOW
from sbmlevo.native.jit import kernel, kernel_entry, kernel_inline, short_loops
from sbmlevo.sampling.streams import Stream, gamma, uniform
from sbmlevo.sampling.variates import binomial, negative_binomial, poisson

_MAX_WORK = 10**7  # on the panels of one sample, which cannot pause: some seconds' worth
_ONLY_INFLOW = 1e30  # a ratio of the inflow to the birth rate at which births no longer count


@kernel
def choose_timed(work: BnbState, group: int) -> int:
    """Choose for quadrature a group's CLOSED_FORM rates that depend on time. Returns how many."""
    pieces, panels = work.pieces, work.panels
    panels.count = panels.work = 0
    for i in range(pieces.piece_start[group], pieces.piece_start[group + 1]):
        piece = pieces.group_pieces[i]
        if work.mode[piece] == CLOSED_FORM and pieces.is_timed[piece]:
            panels.chosen[panels.count] = piece
            panels.count += 1
    return panels.count


@kernel
def fail(work: BnbState, status: int, time: float) -> int:
    """Blame the channel of `panels.culprit`, and return the status."""
    work.run.culprit = work.pieces.channel[work.panels.culprit]
    work.run.values[NOW], work.status = time, status
    return status


@kernel
def end_of_panel(work: BnbState, start: float, end: float) -> float:
    """Sample the next panel and return its end, or set `work.status` and return NaN."""
    panels = work.panels
    if panels.work > _MAX_WORK * panels.count:
        fail(work, RATE_TOO_FAST, start)
        return math.nan
    stop = next_panel(panels, start, end)
    if math.isnan(stop):
        fail(work, UNBOUNDED_RATE if panels.stalls > 100 else BAD_RATE, panels.values[NOW])
    return stop


@kernel
def last_sampled(work: BnbState, slot: int) -> float:
    """The time, as formulas read it, at which a class was last up to date."""
    return max(time_at(work.run, work.classes.known_at[slot]), work.run.start)


@kernel
def _immigrants(stream: Stream, inflow: float, birth: float, exposure: float, peak: float) -> float:
    """Draw the number of individuals that descend from the inflow during an interval.

    It is negative binomial, with the shape inflow/birth; without births it is Poisson. `exposure`
    is the integral of exp(ρ - `peak`), where `peak` is taken out so that nothing overflows.
    """
    if inflow == 0.0:
        return 0.0
    if not inflow < _ONLY_INFLOW * birth:
        return poisson(stream, inflow * exposure * math.exp(peak))
    shape = inflow / birth
    # A gamma mixture of Poissons. Gamma(a) is drawn as Gamma(a + 1) u^(1/a), whose second factor
    # joins `peak` in the exponent.
    mean = birth * exposure * gamma(stream, shape + 1)
    return poisson(stream, mean * math.exp(peak + math.log(uniform(stream)) / shape))


@kernel
def _add_up(work: BnbState, birth: float, death: float) -> None:
    """Write the birth rate, the death rate and their difference in three rows after the samples.

    `birth` and `death` are the parts of the rates that do not depend on time.
    """
    panels, samples = work.panels, work.panels.samples
    for node in range(NODES):
        births, deaths = birth, death
        for i in range(panels.count):
            if work.pieces.role[panels.chosen[i]] == BIRTH:
                births += samples[i * NODES + node]
            else:
                deaths += samples[i * NODES + node]
        at = panels.count * NODES + node
        samples[at], samples[at + NODES], samples[at + 2 * NODES] = births, deaths, births - deaths


@kernel_inline
def _expect_immigrants(work: BnbState, number: float, inflow: float, birth: float) -> None:
    """Tell the record, if there is one, what inflow adds in the span that is noted next."""
    if work.classes.is_recorded and inflow > 0.0:
        record = work.classes.record
        record.immigrants, record.inflow_ratio = number, min(inflow / birth, _ONLY_INFLOW)


@kernel
def _after_panel(work: BnbState, size: float, start: float, end: float, inflow: float) -> float:
    """Draw the size at the end of the panel. Returns NaN if the panel must be narrower."""
    samples, row, stream, width = (
        work.panels.samples,
        work.panels.count,
        work.run.stream,
        end - start,
    )
    growth, birth = width * mean_of(samples, row + 2), mean_of(samples, row)
    if birth == 0.0 and inflow == 0.0:
        return binomial(stream, size, math.exp(growth), -math.expm1(growth))
    gain, odds, lost, exposure = lineage_integrals(samples, row, width)
    if math.isnan(gain):
        return math.nan
    # The lineages that survive, each with probability exp ρ / (1 + W) = 1 - D/(1 + W).
    lines = binomial(stream, size, gain / (1 + odds), lost / (1 + odds))
    descendants = lines + negative_binomial(stream, lines, odds)
    joined = _immigrants(stream, inflow, birth, exposure, 0.0)
    if work.classes.is_recorded:
        _expect_immigrants(work, joined, inflow, birth)
        note_panel(work.classes.record, work.slot, end, width, lines, descendants, samples, row)
    return descendants + joined


@kernel_entry
@short_loops
def sample_class(work: BnbState) -> int:
    """Bring the class `work.slot` up to the run's time."""
    run, pieces, panels, slot = work.run, work.pieces, work.panels, work.slot
    group, interval = pieces.group[slot], run.elapsed - work.classes.known_at[slot]
    birth = death = inflow = 0.0
    for i in range(pieces.piece_start[group], pieces.piece_start[group + 1]):
        piece = pieces.group_pieces[i]
        if work.mode[piece] == CLOSED_FORM and not pieces.is_timed[piece]:
            birth += work.per_capita[piece] * (pieces.role[piece] == BIRTH)
            death += work.per_capita[piece] * (pieces.role[piece] == DEATH)
            inflow += work.per_capita[piece] * (pieces.role[piece] == INFLOW)
    if not choose_timed(work, group):  # constant rates need no quadrature
        growth = (birth - death) * interval
        exposure = interval * (-math.expm1(-abs(growth)) / abs(growth) if growth else 1.0)
        joined = _immigrants(run.stream, inflow, birth, exposure, max(growth, 0.0))
        _expect_immigrants(work, joined, inflow, birth)
        fits = catch_up(work.classes, slot, run.elapsed) or overflow(work, slot)
        return OK if fits and add(work, slot, joined) else work.status
    time, now = last_sampled(work, slot), run.values[NOW]
    while time < now and run.values[slot] + inflow > 0.0:
        end = end_of_panel(work, time, now)
        if math.isnan(end):
            return work.status
        _add_up(work, birth, death)
        size = _after_panel(work, run.values[slot], time, end, inflow)
        if math.isnan(size):
            panels.width = (end - time) / 2
            if panels.width < 2e-15 * time + 1e-280:
                return fail(work, RATE_TOO_FAST, time)
        elif add(work, slot, size - run.values[slot]):
            time = end
        else:
            return work.status
    work.classes.known_at[slot] = run.elapsed
    run.budget -= panels.work
    return OK
