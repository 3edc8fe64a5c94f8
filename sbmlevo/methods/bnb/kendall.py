"""A class whose births and deaths depend on time (Kendall 1948).

Over a panel of time, with ρ the integral of births less deaths from a time to the panel's end,
let W and D be the integrals of the birth and of the death rate, each times exp ρ. One founder's
line then dies with probability D/(1 + W), and a line that lives adds a geometric number of mean W.
"""

import math

from sbmlevo.engine.quadrature import NODES, WEIGHTS, from_node, mean_of, next_panel
from sbmlevo.engine.status import BAD_RATE, OK, UNBOUNDED_RATE
from sbmlevo.engine.tables import NOW
from sbmlevo.methods.bnb.state import BIRTH, HIDDEN, Jumps, overflow
from sbmlevo.model.network import MAX_COUNT
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.sampling.variates import binomial, negative_binomial

_E_FOLDINGS = 3.0  # in a panel, so that exp ρ is near a polynomial too


@kernel
def failure(work: Jumps) -> int:
    """The status for a panel that could not be sampled."""
    panels = work.panels
    work.run.culprit = work.pieces.channel[panels.culprit]
    work.run.values[NOW] = panels.values[NOW]
    work.status = UNBOUNDED_RATE if panels.crawl > 100 else BAD_RATE
    return work.status


@kernel
def _add_up(work: Jumps, birth: float, death: float) -> None:
    """Put the class's births, deaths and their difference in the rows after the samples."""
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


@kernel
def _after_panel(work: Jumps, size: float, width: float) -> float:
    """The size at the end of the panel; NaN if the panel must be narrower."""
    samples, row, stream = work.panels.samples, work.panels.count, work.run.stream
    growth = width * mean_of(samples, row + 2)
    if mean_of(samples, row) == 0.0:
        return binomial(stream, size, math.exp(growth), -math.expm1(growth))
    odds = lost = 0.0
    for node in range(NODES):
        if abs(samples[(row + 2) * NODES + node]) * width > _E_FOLDINGS:
            return math.nan
        weight = width * WEIGHTS[node] * math.exp(width * from_node(samples, row + 2, node))
        odds += weight * samples[row * NODES + node]
        lost += weight * samples[(row + 1) * NODES + node]
    lines = binomial(stream, size, math.exp(growth) / (1 + odds), lost / (1 + odds))
    return lines + negative_binomial(stream, lines, odds)


@kernel_entry
def sample_timed(work: Jumps) -> int:
    """Bring the class `work.slot` up to the run's time."""
    run, pieces, panels, slot = work.run, work.pieces, work.panels, work.slot
    birth = death = 0.0
    panels.count = panels.work = 0
    for piece in range(pieces.start[slot], pieces.start[slot + 1]):
        if work.mode[piece] == HIDDEN and pieces.is_timed[piece]:
            panels.chosen[panels.count] = piece
            panels.count += 1
        elif work.mode[piece] == HIDDEN:
            birth += work.per_capita[piece] * (pieces.role[piece] == BIRTH)
            death += work.per_capita[piece] * (pieces.role[piece] != BIRTH)
    time, now = work.classes.known_at[slot], run.values[NOW]
    while time < now and run.values[slot] > 0.0:
        end = next_panel(panels, time, now)
        if math.isnan(end):
            return failure(work)
        _add_up(work, birth, death)
        size = _after_panel(work, run.values[slot], end - time)
        if math.isnan(size):
            panels.width = (end - time) / 2
            if panels.width < 2e-15 * time + 1e-280:
                panels.values[NOW] = time
                return failure(work)
        elif size < MAX_COUNT:
            run.values[slot], time = size, end
        else:
            overflow(work, slot)
            return work.status
    work.classes.known_at[slot] = now
    run.budget -= panels.work
    return OK
