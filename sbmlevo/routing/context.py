"""A call as the router sees it: the model, the options, and what is worked out from them."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from sbmlevo.formats.infix_formulas import read_formula
from sbmlevo.methods.contract import MethodOptions
from sbmlevo.methods.lanes.eligibility import fits_lanes
from sbmlevo.model.dense_output import DenseOutputNetwork
from sbmlevo.model.dilution import Dilution, Regrowth, SerialDilution
from sbmlevo.model.formula import Formula, symbols
from sbmlevo.model.model import Model, cached_by_model, cached_by_structure, network_of
from sbmlevo.routing.rate_analysis import RateAnalysis, rate_analysis_of

if TYPE_CHECKING:
    from sbmlevo.routing.forecast import Forecast

T = TypeVar("T")


def stop_condition(model: Model, until: str | None) -> Formula | None:
    """The formula of an `until` option."""
    if until is None:
        return None
    return cached_by_model(
        model, ("until", repr(until)), lambda: read_formula("until", until, model)
    )


class RoutingContext:
    """A model and the options that bear on the choice of method.

    One is made for every call, so it works out nothing until it is asked.
    """

    def __init__(
        self,
        model: Model,
        t_end: float | None,
        options: MethodOptions,
        until: str | None = None,
        dilution: Dilution | None = None,
        every_firing: bool = False,
        start: float = 0.0,
        has_sample: bool = False,
    ) -> None:
        self.model, self.t_end, self.options = model, t_end, options
        self.until, self.dilution = stop_condition(model, until), dilution
        self.every_firing, self.start, self.has_sample = every_firing, start, has_sample

    @property
    def rates(self) -> RateAnalysis:
        """How the model's rates depend on its counts."""
        return rate_analysis_of(self.model)

    @property
    def network(self) -> DenseOutputNetwork:
        """The network as the methods take it."""
        return self.rates.network

    @property
    def may_leap(self) -> bool:
        """Whether the call allows a method that leaps."""
        has_counts = bool(network_of(self.model).counted)
        return bool(self.options.tolerance) and has_counts and not self.every_firing

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Make and cache something that depends on neither the initial counts nor rate constants.

        Under mass action, it is kept for all models of this structure. The form of any other law
        can change with its numbers, as that of B*A/(A + K) does at K = 0.
        """
        is_shared = cached_by_structure(self.model, "is mass action", self._is_mass_action)
        return (cached_by_structure if is_shared else cached_by_model)(self.model, key, make)

    def _is_mass_action(self) -> bool:
        return all(isinstance(c.factor, float) for c in network_of(self.model).channels)

    @property
    def kind(self) -> str:
        """Whether the network is "first-order", "density-dependent" or "general"."""
        return self.cached("kind", lambda: self.rates.kind)

    @cached_property
    def _condition_facts(self) -> tuple[bool, bool]:
        """`has_thresholds` and `fits_lanes`, which are the same for all models of a structure."""
        key = "conditions", self.until, self.dilution
        return cached_by_structure(self.model, key, self._find_condition_facts)

    def _find_condition_facts(self) -> tuple[bool, bool]:
        network = self.network
        conditions = [*(event.trigger for event in network.events), *network.constraints.values()]
        conditions.append(network.to_dense(self.until or 0.0))
        has_thresholds = isinstance(self.dilution, SerialDilution | Regrowth) or any(
            name in network.counted for condition in conditions for name in symbols(condition)
        )
        return has_thresholds, fits_lanes(network, conditions)

    @property
    def has_thresholds(self) -> bool:
        """Whether something happens when a count reaches some value."""
        return self._condition_facts[0]

    @property
    def fits_lanes(self) -> bool:
        """Whether the direct method could do the runs in vector lanes."""
        return self._condition_facts[1] and not self.has_sample

    @cached_property
    def forecast(self) -> "Forecast":
        """What a run is expected to do. It takes some milliseconds to find out."""
        from sbmlevo.routing.forecast import forecast

        arguments = self.t_end, self.until, self.dilution, self.options.tolerance
        return cached_by_model(
            self.model,
            ("forecast", *arguments),
            lambda: forecast(network_of(self.model), *arguments),
        )
