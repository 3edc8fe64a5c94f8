"""The generating function G(z) = E[z^count] of a count in a first-order model.

Individuals act independently, so G is the product of the functions F of those at the start, and of
those that events add. `backward_equations.py` finds the F, going back from the time of the count.
A type that *follows its mean* gives the factor exp(n·(F - 1)) in place of Fⁿ, and its equation is
linear. That is exact for the source of the inflow. For the founders of a culture it is the limit
that `founders.py` describes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expm1, log1p

from sbmlevo.execution.monitor import Monitor
from sbmlevo.master.backward_equations import FLOOR, ROUND_OFF, TOLERANCE, Equations, Solution, Term
from sbmlevo.master.branching_process import BranchingProcess, reached
from sbmlevo.master.extrapolation import ADDS, REPLACES, STAYS
from sbmlevo.master.schedule import Period
from sbmlevo.native.structs import Floats

_POINTS_AT_ONCE = 2**13  # so that a step stays short, and its arrays in the cache
_PEAK_SHARE = 1e-5  # in a steady state, what has decayed to this share needs no relative accuracy


class Values(NamedTuple):
    """G at some points, as exp(`log_base` + `log_ratio`). The ratio keeps its digits near 1."""

    log_base: float
    log_ratio: Any  # complex, by point; infinite where G diverges
    log_reference: float  # ln G at the reference; it equals `log_base` unless it is -inf
    noise: Floats  # by point: the round-off in ln G


class GeneratingFunction:
    """The generating function of a sum of species at the end of some periods.

    The masks and `start` have an entry for each type of the process, with the source last.

    Args:
        process: The reactions.
        periods: The schedule, up to the time of the count.
        start: The first counts.
        counted: The mask of the types that are counted.
        fraction: The probability that an individual of those is seen.
        monitor: Enforces a time limit.
        founders: The mask of the types that follow their mean, besides the source.
        is_stationary: Whether the periods last until the start is forgotten.
    """

    def __init__(
        self,
        process: BranchingProcess,
        periods: Sequence[Period],
        start: Floats,
        counted: Any,
        fraction: float,
        monitor: Monitor,
        *,
        founders: Any = None,
        is_stationary: bool = False,
    ) -> None:
        self._process, self._periods, self._monitor = process, periods, monitor
        self._fraction, self._peak_share = fraction, _PEAK_SHARE if is_stationary else 0.0
        self.burst_sizes = process.burst_sizes
        follows_mean = np.arange(len(start)) == process.source
        if founders is not None:
            follows_mean |= founders
        # Only the types between the start and the count matter. The others have F = 1.
        links = process.links(periods)
        links[np.ix_(~follows_mean, follows_mean)] = False  # see `founders.py`
        matters = reached(links, start > 0) & reached(links.T, counted)
        self._types = np.flatnonzero(matters) if matters.any() else np.array([process.source])
        self._start, self._counted = start[self._types], counted[self._types]
        self._follows_mean = follows_mean[self._types]
        self._equations = Equations(~self._follows_mean, self._terms())

    def _terms(self) -> list[Term]:
        place = {int(old): new for new, old in enumerate(self._types)}
        terms = []
        for rate, (parent, stays, all_offspring) in enumerate(self._process.reactions):
            if (i := place.get(parent)) is None:
                continue
            offspring = {place[j]: number for j, number in all_offspring.items() if j in place}
            random = {j: number for j, number in offspring.items() if not self._follows_mean[j]}
            if not self._follows_mean[i]:
                if random or not stays:
                    terms.append(Term(i, STAYS if stays else REPLACES, random, rate))
                continue
            if random:
                terms.append(Term(i, ADDS, random, rate))
            means = {j: number for j, number in offspring.items() if j not in random}
            terms += mean_terms(i, stays, means, rate)
        return terms

    def __call__(self, log_z: Any, from_zero: bool = False, may_diverge: bool = False) -> Values:
        """Evaluate G at the points exp(`log_z`).

        The reference is z = 1, or with `from_zero` z = 0. Points beyond the radius of convergence
        need `may_diverge`.
        """
        parts = [
            self._evaluate(log_z[first : first + _POINTS_AT_ONCE], from_zero, may_diverge)
            for first in range(0, len(log_z), _POINTS_AT_ONCE)
        ]
        return parts[0]._replace(
            log_ratio=np.concatenate([part.log_ratio for part in parts]),
            noise=np.concatenate([part.noise for part in parts]),
        )

    def _evaluate(self, log_z: Any, from_zero: bool, may_diverge: bool) -> Values:
        seen = self._fraction * self._counted
        log_z = log_z.astype(complex)
        solution = Solution(
            self._equations,
            np.outer(seen, np.exp(log_z) if from_zero else expm1(log_z)),
            seen if from_zero else None,
            self._monitor,
            may_diverge=may_diverge,
            peak_share=self._peak_share,
        )
        factors = []
        for period in reversed(self._periods):
            for change in reversed(period.changes):
                factors.append(self._factor(solution, np.append(change.added, 0)[self._types]))
                self._undo(solution, change.fates)
            if period.end > period.start:
                rates = self._process.rates_in(period, backward=True)
                solution.advance(period.start, period.end, rates)
        factors.append(self._factor(solution, self._start))
        log_base, log_ratio, log_reference, noise = (
            np.sum(x, 0) for x in zip(*factors, strict=True)
        )
        log_ratio[solution.has_diverged] = math.inf
        if from_zero:  # z is then known only to the round-off of 1, and not to that of z - 1
            noise *= 1 + 0.03 / np.abs(expm1(log_z))
        return Values(log_base, log_ratio, log_reference, noise)

    def _undo(self, solution: Solution, all_fates: Floats) -> None:
        """Go back over an event in which individuals are kept, moved or lost."""
        with_source = np.eye(len(all_fates) + 1)
        with_source[:-1, :-1] = all_fates
        fates = with_source[np.ix_(self._types, self._types)]
        fates[np.ix_(~self._follows_mean, self._follows_mean)] = 0.0
        reference = 1 - fates.sum(axis=1) + fates @ solution.reference
        reference[self._follows_mean | (not solution.has_reference)] = 1.0
        solution.set(fates @ solution.differences, reference, fates @ solution.shortfall)

    def _factor(self, solution: Solution, numbers: Floats) -> Values:
        """The factor in G for some individuals of each type, which are there at present."""
        all_differences, references = solution.differences, solution.reference
        log_base, log_reference = 0.0, 0.0
        log_ratio, noise = np.zeros_like(all_differences[0]), np.zeros(all_differences.shape[1])
        for i in np.flatnonzero(numbers):
            n, difference, reference = numbers[i], all_differences[i], references[i]
            below_one = solution.shortfall[i]
            if self._follows_mean[i]:
                base, ratio, error = -below_one, difference, np.abs(difference)
            elif reference > 1e-200:
                base = math.log1p(-below_one) if below_one < 0.5 else math.log(reference)
                # An F that is lost in round-off is given the size of the round-off.
                relative = difference / reference
                size = np.maximum(np.abs(1 + relative), ROUND_OFF)
                ratio = np.where(size > ROUND_OFF, log1p(relative), math.log(ROUND_OFF))
                error = np.abs(relative) / size
            else:  # the individual surely leaves something that is counted
                base, ratio, error = 0.0, np.log(difference + 1e-300), np.ones(len(difference))
                log_reference = -math.inf
            log_base, log_reference = log_base + n * base, log_reference + n * base
            log_ratio, noise = (
                log_ratio + n * ratio,
                noise + n * (ROUND_OFF * error + TOLERANCE * FLOOR),
            )
        return Values(log_base, log_ratio, log_reference, noise)


def mean_terms(parent: int, stays: bool, offspring: dict[int, int], rate: int) -> list[Term]:
    """The terms for a reaction among types that follow their mean. They are all linear."""
    terms, left = [], dict(offspring)
    if not stays:  # one offspring takes the parent's place, so that a fast conversion cancels
        heir = dict.fromkeys(list(left)[:1], 1)
        terms.append(Term(parent, REPLACES, heir, rate))
        left = {j: number - heir.get(j, 0) for j, number in left.items()}
    return terms + [
        Term(parent, ADDS, {j: 1}, rate, number) for j, number in left.items() if number
    ]
