"""The probability of an observation in a given state, and in a distribution over states."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc, gammaln, xlog1py, xlogy

from sbmlevo.master.counts import AT_LEAST, EXACTLY, Count
from sbmlevo.model.network import Network
from sbmlevo.native.structs import Floats

Observation = tuple[Count, ...]  # counts that are made together, in one population

_ENTRIES_AT_ONCE = 2**20


def summing_matrix(observation: Observation, network: Network) -> Floats:
    """The matrix that takes a state to the sums that are counted, as species by counts."""
    rows = [[name in count.species for count in observation] for name in network.counted]
    return np.array(rows, float).reshape(len(network.counted), len(observation))


def _chance(relation: str, seen: Any, present: Any, fraction: float) -> Floats:
    """The probability of seeing so many of those present, if each is seen with some probability."""
    if fraction == 1:
        compare = {EXACTLY: np.equal, AT_LEAST: np.greater_equal}.get(relation, np.less_equal)
        return compare(present, seen).astype(float)
    missed = np.maximum(present - seen, 0)
    if relation == EXACTLY:
        log_ways = gammaln(present + 1) - gammaln(seen + 1) - gammaln(missed + 1)
        log_chance = log_ways + xlogy(seen, fraction) + xlog1py(missed, -fraction)
        return np.where(seen <= present, np.exp(log_chance), 0.0)
    if relation == AT_LEAST:
        tail = betainc(np.maximum(seen, 1), missed + 1, fraction)
        return np.where(seen <= 0, 1.0, np.where(seen > present, 0.0, tail))
    tail = betainc(np.maximum(missed, 1), np.maximum(seen, 0) + 1, 1 - fraction)
    return np.where(seen < 0, 0.0, np.where(seen >= present, 1.0, tail))


def weights_of(
    observation: Observation, states: Floats, network: Network, fraction: float
) -> Floats:
    """The probability of an observation in each state."""
    weights, sums = np.ones(len(states)), states @ summing_matrix(observation, network)
    for count, present in zip(observation, sums.T, strict=True):
        weights *= _chance(count.relation, count.number, present, fraction)
    return weights


def probabilities_in(
    observations: Sequence[Observation],
    states: Floats,
    shares: Floats,
    network: Network,
    fraction: float,
) -> Floats:
    """The probability of each observation, if the states have the probabilities `shares`."""
    alike = defaultdict(list)  # the observations that differ only in their numbers
    for row, observation in enumerate(observations):
        alike[tuple(count[:2] for count in observation)].append(row)
    found = np.zeros(len(observations))
    for rows in alike.values():
        first = observations[rows[0]]
        sums = states @ summing_matrix(first, network)
        sums, which = np.unique(sums, axis=0, return_inverse=True)
        marginal = np.bincount(which.ravel(), shares, len(sums))
        for part in np.array_split(rows, -(-len(rows) * len(sums) // _ENTRIES_AT_ONCE)):
            weights = np.ones((len(part), len(sums)))
            for column, count in enumerate(first):
                seen = np.array([[observations[row][column].number] for row in part]).reshape(-1, 1)
                weights *= _chance(count.relation, seen, sums[:, column], fraction)
            found[part] = weights @ marginal
    return found
