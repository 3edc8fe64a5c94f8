"""Compiled walks that skip the steps in which nothing changes."""

import math

import numpy as np

from sbmlevo.engine.status import OK, PAUSED
from sbmlevo.native.jit import kernel_entry, kernel_inline
from sbmlevo.native.structs import Floats, Longs, Struct
from sbmlevo.sampling.streams import Stream, exponential, start_stream, uniform
from sbmlevo.sampling.variates import binomial


class Tally(Struct):
    """Runs from `run` up to `end`, and what they add up to."""

    stream: Stream
    run: int
    end: int
    under_way: bool
    state: int
    time: float
    budget: int
    fixations: int
    times: Floats  # the sums of the time and of its square; of all runs, then of those that fix
    occupancy: Floats  # if not empty, the walk never ends, and adds up its time in each state


@kernel_inline
def finish_run(tally: Tally, fixed: bool) -> None:
    """Count the run that has ended."""
    for at in range(0, 2 + 2 * fixed, 2):
        tally.times[at] += tally.time
        tally.times[at + 1] += tally.time * tally.time
    tally.fixations += fixed
    tally.run += 1
    tally.under_way, tally.time = False, 0.0


@kernel_inline
def steps_until_change(stream: Stream, probability: float) -> float:
    """A geometric variate from 1."""
    return 1.0 + np.floor(exponential(stream) / -math.log1p(-min(probability, 1.0)))


class Walk(Struct):
    """A chain as a table of moves or, if there is none, a Wright-Fisher population."""

    tally: Tally
    start: int
    discrete: bool
    fixed: Longs  # by state: 1 if the mutant has won, -1 if the walk ends otherwise
    move_start: Longs
    targets: Longs
    rates: Floats
    totals: Floats
    shares: Floats  # Wright-Fisher: the probability that an offspring is a mutant
    other_shares: Floats


@kernel_entry
def walk(chain: Walk) -> int:
    """Go on with the runs."""
    tally, stream, endless = chain.tally, chain.tally.stream, len(chain.tally.occupancy) > 0
    while tally.run < tally.end:
        if not tally.under_way:
            start_stream(stream, tally.run)
            tally.state, tally.under_way = chain.start, True
        state = tally.state
        if not endless and chain.fixed[state]:
            finish_run(tally, chain.fixed[state] > 0)
            continue
        if tally.budget <= 0:
            return PAUSED
        tally.budget -= 1
        if len(chain.shares):
            stay, size = 1.0, len(chain.shares) - 1.0
            tally.state = int(
                binomial(stream, size, chain.shares[state], chain.other_shares[state])
            )
        elif chain.totals[state] == 0.0:  # only an endless walk is still here, and it stays
            stay = 1.0
        else:
            total = chain.totals[state]
            if endless:
                stay = 1 / total
            else:
                stay = (
                    steps_until_change(stream, total)
                    if chain.discrete
                    else exponential(stream) / total
                )
            rest, move = uniform(stream) * total, chain.move_start[state]
            for other in range(move, chain.move_start[state + 1] - 1):
                rest -= chain.rates[other]
                move += rest >= 0.0
            tally.state = chain.targets[move]
        tally.time += stay
        if endless:
            tally.occupancy[state] += stay
    return OK
