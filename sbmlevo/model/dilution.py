"""The protocols for diluting a growing population, which `simulate` and `evolve` take.

The classes only check and hold the settings. They are frozen, so each stores its checked values
through `vars(self)`.
"""

import math
from collections.abc import Container, Iterable
from dataclasses import KW_ONLY, asdict, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from sbmlevo import checks
from sbmlevo.errors import OptionError
from sbmlevo.model.formula import Formula, add

if TYPE_CHECKING:  # the command imports this module at its start
    from sbmlevo.model.network import Network


def _items(name: str, given: Any) -> tuple[Any, ...]:
    try:
        return tuple(given)
    except TypeError:
        raise OptionError(f"{name} must be a list, not {given!r:.80}.") from None


def _names(species: Any) -> tuple[str, ...] | None:
    if species is None:
        return None
    return (species,) if isinstance(species, str) else _items("species", species)


@dataclass(frozen=True)
class SerialDilution:
    """Count the population at an interval, and thin it if it is above a limit.

    Each individual is then kept with probability `target`/population. Give the protocol as
    `dilution` to `simulate`, `sweep` or `evolve`. An output row at the time of a dilution shows the
    state after it. The arguments are kept as attributes.

    Args:
        limit: The population above which it is thinned.
        target: The population that is left, on average. It cannot be above `limit`.
        interval: The time from one count to the next.
        species: In a model, the species that are counted and thinned; by default, all that
            reactions change.

    Raises:
        OptionError: If a number is not positive, or `target` is above `limit`.

    Examples:
        >>> import sbmlevo
        >>> from sbmlevo.evolution import SerialDilution
        >>> protocol = SerialDilution(10_000, 1_000, interval=0.1)
        >>> result = sbmlevo.simulate("X => 2 X; X; X = 1000", 10, dilution=protocol, seed=1)
        >>> print(result["X"].max() <= 10_000)
        True
    """

    limit: float
    target: float
    _: KW_ONLY
    interval: float
    species: Iterable[str] | None = None

    def __post_init__(self) -> None:
        for name in ("limit", "target", "interval"):
            vars(self)[name] = checks.real(name, getattr(self, name), above=0)
        vars(self)["species"] = _names(self.species)
        if self.target > self.limit:
            raise OptionError(
                f"A dilution cannot go upward, from a limit of {self.limit:g} to a target of "
                f"{self.target:g}. The limit comes first."
            )


@dataclass(frozen=True)
class Passage:
    """Dilute by a fixed factor at an interval, or at given times, as in a laboratory.

    Give the protocol as `dilution` to `simulate`, `sweep` or `evolve`. An output row at the time of
    a dilution shows the state after it. The arguments are kept as attributes.

    Args:
        factor: The dilution, such as 100 for 1 in 100. Each individual is kept with probability
            1/`factor`.
        interval: The time from one passage to the next, and to the first.
        times: The increasing times of the passages, in place of an `interval`.
        species: In a model, the species that are thinned; by default, all that reactions change.

    Raises:
        OptionError: If `factor` is below 1, the times do not increase, or there is not exactly one
            of `interval` and `times`.

    Examples:
        A culture that doubles every hour is diluted 1 in 100 after 10 hours:

        >>> import sbmlevo
        >>> from sbmlevo.evolution import Passage
        >>> culture, protocol = "X => 2 X; ln(2)*X; X = 100", Passage(100, interval=10)
        >>> course = sbmlevo.simulate(culture, times=[9, 11], dilution=protocol, method="ode")
        >>> course["X"].round()
        array([[51200.,  2048.]])
    """

    factor: float
    _: KW_ONLY
    interval: float | None = None
    times: Iterable[float] | None = None
    species: Iterable[str] | None = None

    def __post_init__(self) -> None:
        """Check the factor and the schedule, and store them as floats and tuples."""
        factor = vars(self)["factor"] = checks.real("factor", self.factor, above=0)
        if factor < 1:
            raise OptionError(
                f"A dilution cannot go upward: for 1 in {1 / factor:g}, give that factor."
            )
        if (self.interval is None) == (self.times is None):
            raise OptionError("A passage needs either an interval or a list of times.")
        if self.times is None:
            vars(self)["interval"] = checks.real("interval", self.interval, above=0)
        else:
            times = vars(self)["times"] = tuple(
                checks.real("A passage time", t, least=0) for t in _items("times", self.times)
            )
            if any(a >= b for a, b in pairwise((*times, math.inf))):
                raise OptionError("The times of passage must increase.")
        vars(self)["species"] = _names(self.species)


@dataclass(frozen=True)
class Regrowth:
    """Dilute by a factor at the moment that the population reaches a capacity.

    That is one transfer, and log2(`factor`) generations; results count both, as `transfers` and
    `generations`. Give the protocol as `dilution` to `simulate`, `sweep` or `evolve`. The arguments
    are kept as attributes.

    A transfer comes at the very firing that fills the culture, after the model's events of that
    instant, and is repeated while the culture is full. `until` and triggers see the state before
    and after it. An output row has the state after it.

    Args:
        capacity: The population at which the culture is full. It is above 1 and below 2^53.
        factor: The dilution, such as 100 for 1 in 100. Each individual is kept with probability
            1/`factor`.
        species: In a model, the species that are counted and thinned; by default, all that
            reactions change.

    Raises:
        OptionError: If `capacity` is out of range, or `factor` is not above 1.

    Examples:
        A culture that doubles every hour takes 3 hours to grow eightfold:

        >>> import sbmlevo
        >>> from sbmlevo.evolution import Regrowth
        >>> culture = "X => 2 X; ln(2)*X; X = 1e6"
        >>> result = sbmlevo.simulate(culture, 10, dilution=Regrowth(8e6, 8), seed=1)
        >>> int(result.transfers[0, -1]), int(result.generations[0, -1])
        (3, 9)
    """

    capacity: float
    factor: float
    _: KW_ONLY
    species: Iterable[str] | None = None

    def __post_init__(self) -> None:
        vars(self)["capacity"] = checks.real("capacity", self.capacity, above=1, below=2**53)
        vars(self)["factor"] = checks.real("factor", self.factor, above=0)
        vars(self)["species"] = _names(self.species)
        if self.factor <= 1:
            raise OptionError(
                f"A transfer must dilute, so factor must be above 1, not {self.factor:g}: "
                "for 1 in 100, give 100."
            )


Dilution = SerialDilution | Passage | Regrowth


def diluted_by(dilution: Dilution | None, dilutable: Iterable[str]) -> list[str]:
    """Return the species that a protocol dilutes: those that it names, or else all that can be."""
    named = dilution.species if dilution else None
    return list(dict.fromkeys(named or dilutable))


def require_dilutable(
    dilution: Dilution | None, network: "Network", dilutable: Container[str]
) -> None:
    """Refuse a protocol that names anything but the `dilutable` species of a network."""
    named = dilution.species if dilution else None
    for species in named or ():
        if network.id_in(species) != species or species not in dilutable:
            raise OptionError(
                f"'{species}' cannot be diluted: it is not a species that reactions change."
            )


def at_capacity(dilution: Dilution | None, dilutable: Iterable[str]) -> Formula | None:
    """Return the condition on which a transfer is due, or None if the protocol has no capacity."""
    if not isinstance(dilution, Regrowth):
        return None
    return (">=", add(diluted_by(dilution, dilutable)), dilution.capacity)


def as_dilution(given: Any) -> Dilution | None:
    """Return the protocol for a `dilution` option, which may also be a dict from `as_saved`."""
    if given is None or isinstance(given, Dilution):
        return given
    try:
        if "capacity" in given:
            return Regrowth(**given)
        return Passage(**given) if "factor" in given else SerialDilution(**given)
    except TypeError:
        raise OptionError(
            f"dilution must be a SerialDilution, a Passage or a Regrowth, not {given!r:.80}."
        ) from None


def as_saved(dilution: Dilution) -> dict[str, Any]:
    """Return a protocol as a dict that JSON can hold."""
    return {key: value for key, value in asdict(dilution).items() if value is not None}
