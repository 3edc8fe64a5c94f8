"""The checks of the options that `exact_distribution` and `fit` share."""

from collections.abc import Mapping
from typing import Any

from sbmlevo import checks
from sbmlevo.errors import OptionError
from sbmlevo.formats.infix_formulas import names_in, parse_formula, read_formula
from sbmlevo.master.counts import STATIONARY, species_in_sum
from sbmlevo.model.dilution import Passage, as_dilution, require_dilutable
from sbmlevo.model.evaluation import fold
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.network import Network

# The names in a formula that mean something by themselves, unless the model has them as ids.
_BUILT_IN = {"time", "pi", "exponentiale", "avogadro", "true", "false", "inf", "INF", "infinity"}


def checked_time(time: object) -> float | None:
    """The option `time`: a number, `STATIONARY` or None."""
    if time is None:
        return None
    if isinstance(time, str):
        if time != "stationary":
            raise OptionError(f"time must be a number or 'stationary', not {time!r:.60}.")
        return STATIONARY
    return checks.real("time", time, least=0, most=1e300)


def checked_fraction(fraction: object) -> float:
    """The option `fraction`."""
    return checks.real("fraction", fraction, above=0, most=1)


def checked_passage(dilution: Any, network: Network) -> Passage | None:
    """The option `dilution`. Only dilutions at given times leave the individuals independent."""
    protocol = as_dilution(dilution)
    if protocol is not None and not isinstance(protocol, Passage):
        raise OptionError(
            f"dilution must be a Passage. A {type(protocol).__name__} depends on the size of the "
            "population, so it has no exact distribution."
        )
    require_dilutable(protocol, network, network.counted)
    return protocol


def require_end(time: float | None, until: object, dilution: object) -> None:
    """Refuse options that do not say when the count is made, or that contradict one another."""
    if time is None and until is None:
        raise OptionError(
            "Say when the counts are made: give a `time`, time='stationary', or a size such as "
            "until='Sensitive + Resistant >= 1e9'."
        )
    if time == STATIONARY and (until is not None or dilution is not None):
        raise OptionError("time='stationary' cannot be combined with `until` or `dilution`.")


def counted_species(option: str, text: object, model: Model) -> tuple[str, ...]:
    """The species in a text that names one, or a sum of them."""
    network = network_of(model)
    if not isinstance(text, str):
        raise OptionError(
            f"{option} must name a species, or a sum such as 'A + B', not {text!r:.60}."
        )
    if (species := species_in_sum(read_formula(option, text, model), network)) is None:
        raise OptionError(
            f"{option} must name a species that reactions change, or a sum of different ones such "
            f"as 'A + B', and {text!r:.60} is neither."
        )
    return species


class Condition:
    """The option `until`, parsed once for models that differ in their values.

    Attributes:
        free_names: The names in it that are not the model's, such as `cells`.
    """

    def __init__(self, text: Any, model: Model) -> None:
        ids = set(network_of(model).ids())
        known = ids | (names_in(text) - _BUILT_IN if isinstance(text, str) else set())
        self._formula = parse_formula("until", text, known, lambda name: name)
        read = symbols(self._formula).keys() - {TIME}
        self.free_names = sorted(name for name in read if name.strip("[]") not in ids)

    def formula(self, model: Model, free_values: Mapping[str, float]) -> Formula:
        """The condition in a model, with values for the free names."""
        network = network_of(model)
        meanings: dict[str, Formula] = {TIME: TIME, **free_values}
        for name in symbols(self._formula).keys() - meanings.keys():
            meanings[name] = network.observable(name)
        return fold(self._formula, meanings)
