"""Timed events and dilutions that change counts, as a first-order model can have them.

Such a change must treat each individual by itself. It may keep it, remove it or give it another
type, with fixed probabilities, and it may add a fixed number of new ones.
"""

from typing import Any, NamedTuple

import numpy as np

from sbmlevo.model.definition import Event
from sbmlevo.model.dilution import Passage, diluted_by
from sbmlevo.model.evaluation import fold
from sbmlevo.model.formula import Formula, symbols
from sbmlevo.model.network import Network
from sbmlevo.native.structs import Floats
from sbmlevo.routing.linearity import linear_coefficients


class CountChange(NamedTuple):
    """An individual of type i becomes one of type j with probability `fates[i, j]`, or is lost.

    Then `added[j]` individuals of type j arrive. The types are the network's counted species.
    """

    fates: Floats
    added: Floats

    @property
    def touched(self) -> Any:
        """For each type, whether its count may change."""
        return (self.fates != np.eye(len(self.added))).any(axis=0) | (self.added > 0)


def dilution_of(passage: Passage, network: Network) -> CountChange:
    """What one passage does."""
    diluted = diluted_by(passage, network.counted)
    kept = [1 / passage.factor if name in diluted else 1.0 for name in network.counted]
    return CountChange(np.diag(kept), np.zeros(len(kept)))


def count_change_of(event: Event, network: Network) -> CountChange | str | None:
    """What an event does to the counts; None if nothing. A text says why it is no `CountChange`."""
    assigned = {name: value for name, value in event.assignments if name in network.counted}
    if not assigned:
        return None
    index = {name: i for i, name in enumerate(network.counted)}
    fates = np.diag([float(name not in assigned) for name in index])
    added = np.zeros(len(index))
    reason = (
        f"event '{event.id}' changes counts in another way than by adding a whole number, setting "
        "one, moving individuals, or keeping each with a probability, as X = binomial(X, 0.1) does"
    )
    for name, value in assigned.items():
        terms = _terms(value, network.scales[name], network)
        if terms is None:
            return reason
        added[index[name]] = terms.pop(None, 0.0)
        for source, probability in terms.items():
            fates[index[str(source)], index[name]] = probability
        if terms and event.delay is not None and event.values_from_trigger_time:
            return f"event '{event.id}' is delayed, and uses the counts of an earlier time"
    # An individual that is counted in two assignments would be copied.
    return reason if ((fates > 0).sum(axis=1) > 1).any() else CountChange(fates, added)


def _terms(value: Formula, scale: Formula, network: Network) -> dict[str | None, float] | None:
    """For a new count: the share that it takes of each species, and under None what is added."""
    probability: Formula = 1.0
    if isinstance(value, str) and value in network.draws:
        draw = network.draws[value]
        is_plain = (draw.least, draw.most) == (-np.inf, np.inf) and scale == 1.0
        if draw.kind != "binomial" or not is_plain or not isinstance(draw.first, str):
            return None
        value, probability = draw.first, draw.second
    amount = fold(("*", value, scale), {name: name for name in symbols(("*", value, scale))})
    terms: Any = {None: amount}
    if not isinstance(amount, float):
        terms = linear_coefficients(amount, network.counted)
    if terms is None or not isinstance(probability, float) or not 0 <= probability <= 1:
        return None
    found: dict[str | None, float] = {}
    for name, weight in terms.items():
        if not isinstance(weight, float) or not 0 <= weight < np.inf:
            return None
        if abs(weight - round(weight)) > 1e-12 * weight or (name and round(weight) != 1):
            return None
        found[name] = probability if name else float(round(weight))
    return found
