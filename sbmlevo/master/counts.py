"""What is counted, and when: the question that the solvers of this folder answer."""

import math
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import OptionError
from sbmlevo.model.dilution import Passage
from sbmlevo.model.formula import Formula
from sbmlevo.model.network import Network
from sbmlevo.native.structs import Floats

EXACTLY, AT_LEAST, AT_MOST = "", ">=", "<="
STATIONARY = math.inf  # as a time

ACCURACY = 1e-6  # the relative error that is allowed in a probability
SMALLEST = 1e-30  # the smallest probability to which that applies

_CENSORED = re.compile(r"\s*(>=|<=|=>|=<|≥|≤|>|<)\s*(.*)", re.DOTALL)
# For each way to write a limit: the relation, and what must be added to the number.
_RELATIONS = dict.fromkeys((">=", "=>", "≥"), (AT_LEAST, 0)) | {">": (AT_LEAST, 1)}
_RELATIONS |= dict.fromkeys(("<=", "=<", "≤"), (AT_MOST, 0)) | {"<": (AT_MOST, -1)}


class Count(NamedTuple):
    """The observation that the sum of some species is exactly, at least or at most a number."""

    species: tuple[str, ...]
    relation: str
    number: int

    def __str__(self) -> str:
        return f"{' + '.join(self.species)} {self.relation or '='} {self.number}"


class Sampling(NamedTuple):
    """When and how a population is counted.

    It is counted when `until` holds or at `time`, whichever comes first. Either may be None.
    """

    time: float | None
    until: Formula | None = None
    fraction: float = 1.0  # the probability that an individual is counted
    dilution: Passage | None = None
    # A known earlier state in place of the model's start: its time, and the counted species.
    start_time: float = 0.0
    start: tuple[float, ...] | None = None

    def first_state(self, network: Network) -> Floats:
        """The counts at `start_time`, in the order of the network's counted species."""
        if self.start is not None:
            return np.array(self.start, float)
        return np.array([network.start[name] for name in network.counted])


class Probabilities(NamedTuple):
    """The logarithms of some probabilities, and of an estimate of the absolute error in each.

    A probability that is lost in its error is given as that error, which is an upper bound on it.
    """

    logs: Floats
    log_errors: Floats

    @staticmethod
    def exact(logs: Floats) -> "Probabilities":
        """Probabilities whose only error is round-off in their last digits."""
        return Probabilities(logs, np.full(len(logs), -math.inf))

    @property
    def is_accurate(self) -> Any:
        """For each probability, whether it meets `ACCURACY`."""
        return self.log_errors <= self.logs + math.log(ACCURACY)

    @property
    def is_doubtful(self) -> Any:
        """For each probability, whether it misses the accuracy that is promised for its size."""
        return ~self.is_accurate & (np.maximum(self.logs, self.log_errors) > math.log(SMALLEST))


def split_relation(text: str) -> tuple[str, int, str]:
    """Split a text such as ">511" into its relation, what to add to its number, and that number."""
    if match := _CENSORED.fullmatch(text):
        relation, offset = _RELATIONS[match[1]]
        return relation, offset, match[2]
    return EXACTLY, 0, text


def as_count(species: tuple[str, ...], given: object) -> Count:
    """The observation for a whole number, or for a text such as ">=512"."""
    relation, offset, value = EXACTLY, 0, math.nan
    if isinstance(given, str):
        relation, offset, text = split_relation(given)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
    elif isinstance(given, numbers.Real) and not isinstance(given, bool):
        value = float(given)
    if not (0 <= value <= 2**53 and value % 1 == 0):
        raise OptionError(
            f"counts must be whole numbers from 0 up, or limits such as '>=512', not {given!r:.60}."
        )
    return Count(species, relation, int(value) + offset)


def species_in_sum(formula: Formula, network: Network) -> tuple[str, ...] | None:
    """The terms of a formula that is a sum of different counted species; None for any other."""
    if isinstance(formula, str):
        return (formula,) if formula in network.counted else None
    if not isinstance(formula, tuple) or formula[0] != "+":
        return None
    names: list[str] = []
    for term in formula[1:]:
        if (found := species_in_sum(term, network)) is None:
            return None
        names += found
    return tuple(names) if len(set(names)) == len(names) else None
