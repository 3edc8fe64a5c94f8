"""The parameters that are estimated, and the coordinates in which the search moves them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sbmlevo import checks
from sbmlevo.errors import OptionError, listing
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.scope import InitialScope, count_of

_FROM_ZERO = 0.01  # the start of a parameter that is 0 in the model and cannot be negative
_UNIT = 0.01  # of a parameter with either sign: the size below which its coordinate is linear


class Parameter(NamedTuple):
    """A parameter with its bounds. Its *coordinate* is its logarithm, unless it may be negative.

    It is then asinh(value/unit), which is logarithmic far from 0 on either side.
    """

    name: str
    start: float
    lower: float
    upper: float

    @property
    def is_positive(self) -> bool:
        """Whether its coordinate is its logarithm."""
        return self.lower >= 0

    @property
    def _unit(self) -> float:
        return _UNIT * min(max(abs(self.lower), abs(self.upper)), 1.0)

    def coordinate(self, value: float) -> float:
        """The coordinate of a value."""
        if self.is_positive:
            return math.log(value) if value else -math.inf
        return math.asinh(value / self._unit)

    def value(self, coordinate: float) -> float:
        """The value at a coordinate. At that of a bound it is the bound itself."""
        for bound in (self.lower, self.upper):
            if math.isclose(coordinate, self.coordinate(bound), rel_tol=1e-14):
                return bound
        return math.exp(coordinate) if self.is_positive else self._unit * math.sinh(coordinate)


def parameters_of(estimate: Any, model: Model) -> list[Parameter]:
    """The option `estimate`, checked."""
    if not isinstance(estimate, Iterable) or not len(names := _names(estimate)):
        raise OptionError(f"estimate must name one or more parameters, not {estimate!r:.60}.")
    network, parameters = network_of(model), []
    for name in names:
        if network.id_in(name) not in model.parameters or name in network.definition.rules:
            raise OptionError(
                f"'{name}' cannot be estimated, since it is not a parameter with a value of its "
                f"own. The model's parameters are {listing(model.parameters, 10) or 'none'}."
            )
        start = model.parameters[name]
        start = start if math.isfinite(start) else 1.0
        given = estimate[name] if isinstance(estimate, Mapping) else None
        lower, upper = _bounds(name, given, start)
        start = min(max(start, lower), upper)
        if start == 0 == lower:
            start = _FROM_ZERO * min(upper, 1.0)
        parameters.append(Parameter(name, start, lower, upper))
        _require_smooth(parameters[-1], model)
    return parameters


def _names(estimate: Any) -> list[Any]:
    return [estimate] if isinstance(estimate, str) else list(dict.fromkeys(estimate))


def _bounds(name: str, given: Any, start: float) -> tuple[float, float]:
    """The bounds of a parameter. By default, one that starts at 0 or above stays so."""
    try:
        lower, upper = (None, None) if given is None else given
    except (TypeError, ValueError):
        raise OptionError(
            f"The bounds of '{name}' must be a pair, such as (0, 1), not {given!r:.60}."
        ) from None
    if lower is None:
        lower = 0.0 if start >= 0 and (upper is None or upper > 0) else -math.inf
    if lower != -math.inf:
        lower = checks.real(f"The lower bound of '{name}'", lower)
    if upper not in (None, math.inf):
        upper = checks.real(f"The upper bound of '{name}'", upper, above=lower)
    return lower, math.inf if upper is None else upper


def _require_smooth(parameter: Parameter, model: Model) -> None:
    """Refuse a parameter that sets an initial count, since a count is a whole number."""
    network = network_of(model)
    if not network.definition.initial_assignments:
        return
    given = {**network.given, parameter.name: 1000 * parameter.start + 1}
    scope = InitialScope(network.definition, network.system_size, given)
    for name in network.counted:
        if scope.try_resolve(count_of(name)) != network.initial.try_resolve(count_of(name)):
            raise OptionError(
                f"'{parameter.name}' cannot be estimated: it sets the initial count of '{name}', "
                "which is a whole number."
            )
