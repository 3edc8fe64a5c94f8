"""The cost model: how many seconds a run is expected to take by each kind of method.

It multiplies the numbers of events in the forecast by a cost for each. The costs are those of one
core of a desktop, and are meant to be right within a factor of a few.
"""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sbmlevo.methods.contract import Floor
from sbmlevo.methods.registry import DIRECT, Method
from sbmlevo.methods.roles import MAX_VARIABLES, SLOW, find_roles
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, extent, symbols
from sbmlevo.model.model import network_of
from sbmlevo.routing.context import RoutingContext

# Where one method overtakes another; benchmarks/methods.py shows the times.
MAX_DIRECT_CHANNELS = 16
MAX_VECTOR_CHANNELS = 40  # for the direct method in vector lanes
MAX_SLOW_SHARE = 0.03  # of events that are neither births nor deaths, for BNB to win at any size
BRIEF_SECONDS = 1e-3  # a run that takes less event by event is left to the simpler method

# Seconds for one firing, in the methods that go event by event.
_LANE_EVENT, _LANE_CHANNEL = 5e-9, 7e-10  # in vector lanes: a fixed part, and one for each channel
_EVENT, _WATCHED_EVENT, _TIMED_EVENT, _REJECTION_EVENT = 3e-8, 6e-8, 8e-8, 4e-8
_COUPLED_EVENT = 3e-6  # one that ends a step of the integrator

# Seconds for the parts of BNB. It advances in spans of time, which end at outputs and events and
# shorten near a threshold. A slow event whose rate varies is sampled by thinning, which costs more.
_SLOW_EVENT, _THINNED_EVENT = 2.5e-7, 7e-7
_CLASS, _SPAN = 1e-7, 4e-7  # sampling the size of one class; planning one span
_PANEL, _FLOP = 1.5e-6, 1e-9  # one panel of the quadrature of a rate in time; one multiplication
_BOUND = 4e-8  # bounding one operation in a rate that has a floor, as often as a span needs it
_TIMED_COMPARTMENT = 4e-5  # with rates in time, for each lifetime of its fastest species

_OUTPUT_TIMES = 100  # are assumed, since the choice must not depend on them
_APPROACH_SPANS = 150  # that it takes to close in on a threshold
_LIFETIME_SPANS = 4  # in each lifetime of a linear compartment that the guard watches
_REMAINDER_FIRINGS = 2.0  # in a span, of the births and deaths above their floors
_BATCHED_COUNT = 100  # the least count whose firings approximate BNB takes in batches


def lanes_pay(context: RoutingContext) -> bool:
    """Whether the direct method gets vector lanes, and beats the rejection SSA in them."""
    return len(network_of(context.model).channels) <= MAX_VECTOR_CHANNELS and context.fits_lanes


def coupled_channels(context: RoutingContext) -> NDArray[np.bool_]:
    """Which channels affect a continuous variable. Only `bnb-leap` can leap over those."""
    coupled = set(context.network.coupled)
    return np.array([not coupled.isdisjoint(c.change) for c in context.network.channels], bool)


def coupled_seconds(context: RoutingContext) -> float:
    """The time that the firings of the coupled channels add to a run."""
    if not context.network.coupled:
        return 0.0
    return _COUPLED_EVENT * float(context.forecast.firings @ coupled_channels(context))


def event_seconds(context: RoutingContext, method: Method | None = None) -> float:
    """The time for one firing in a method that goes event by event; by default, the fastest."""
    channels = network_of(context.model).channels
    if method in (None, DIRECT) and lanes_pay(context) and not context.every_firing:
        return _LANE_EVENT + _LANE_CHANNEL * len(channels)
    if len(channels) > MAX_DIRECT_CHANNELS:
        return _REJECTION_EVENT + (_LANE_CHANNEL * len(channels) if method is DIRECT else 0.0)
    if any(TIME in symbols(c.factor) for c in channels):
        return _TIMED_EVENT
    return _WATCHED_EVENT if context.has_thresholds else _EVENT


def event_by_event_seconds(context: RoutingContext, method: Method | None = None) -> float:
    """The time for a run that goes event by event."""
    return context.forecast.events * event_seconds(context, method) + coupled_seconds(context)


def tau_leap_seconds(context: RoutingContext) -> float:
    """The time for a run of τ-leaping; infinite with `sample`, which that cannot serve."""
    if context.has_sample:
        return math.inf
    if context.options.step:
        steps = context.forecast.duration / context.options.step
        leaps = steps * _CLASS * len(context.network.channels)
    else:
        leaps = context.forecast.leap_work * event_seconds(context)
    return leaps + coupled_seconds(context)


def method_seconds(context: RoutingContext, method: Method) -> float:
    """The time for a run by any method."""
    if method.per_capita:
        return BnbCostModel(context, freezes=method.leaps).seconds
    return tau_leap_seconds(context) if method.leaps else event_by_event_seconds(context, method)


class BnbCostModel:
    """What a run of BNB is expected to do, and how long that takes.

    With `freezes` it is about approximate BNB, which holds rates constant during each leap.
    A piece is one term of a channel's propensity, as `methods.contract.Piece` describes.
    """

    def __init__(self, context: RoutingContext, freezes: bool) -> None:
        self.context, self.freezes = context, freezes
        self.pieces = context.rates.pieces(freezes)
        roles, self.is_linear, self.is_timed, self.compartments = find_roles(
            context.network, self.pieces, freezes
        )
        self.is_coupled = coupled_channels(context)[[piece.channel for piece in self.pieces]]
        self.roles = np.where(self.is_coupled, SLOW, roles).tolist()
        self.floors = [i for i, piece in enumerate(self.pieces) if isinstance(piece, Floor)]
        self.is_slow = np.array(self.roles) == SLOW

    @property
    def has_constant_rates(self) -> bool:
        """Whether each individual acts alone, at rates that only events and switches change."""
        is_first_order = self.context.kind == "first-order"
        return is_first_order and not any(self.is_timed) and not self.is_coupled.any()

    @cached_property
    def _mean_counts(self) -> dict[str, float]:
        forecast = self.context.forecast
        means = forecast.exposure / (forecast.duration or 1.0)
        return dict(zip(self.context.network.counted, means.tolist(), strict=True))

    @cached_property
    def _floor_spans(self) -> float:
        """The number of spans that it takes to keep the floors close to their rates."""
        if not self.floors:
            return 0.0
        from sbmlevo.routing.remainders import floor_spans  # which loads the forecast

        parents = {self.pieces[i].channel: str(self.pieces[i].parent) for i in self.floors}
        return floor_spans(network_of(self.context.model), self.context.forecast, parents)

    @cached_property
    def firings(self) -> NDArray[np.float64]:
        """The expected firings of each piece."""
        forecast, by_channel = self.context.forecast, defaultdict(list)
        for i, piece in enumerate(self.pieces):
            by_channel[piece.channel].append(i)
        firings = forecast.firings[[piece.channel for piece in self.pieces]]
        typical = {**self.context.network.start, **self._mean_counts, TIME: forecast.time / 2}
        with_floors = float(firings[self.floors].sum())
        for siblings in by_channel.values():
            if isinstance(self.pieces[siblings[0]], Floor):
                share = min(_REMAINDER_FIRINGS * self._floor_spans / (with_floors or 1.0), 1.0)
                firings[siblings] *= 1 - share, share
            elif len(siblings) > 1:  # a law such as a + b*X, which is an inflow and a birth
                weights = np.array(
                    [
                        evaluate(rate, typical) * (typical[parent] if parent else 1.0)
                        for _, parent, rate in (self.pieces[i] for i in siblings)
                    ]
                )
                weights = np.nan_to_num(weights).clip(1e-100, 1e100)
                firings[siblings] *= weights / weights.sum()
        return firings

    @cached_property
    def _lifetimes(self) -> dict[str, float]:
        """For each species, the length of a run in mean lifetimes of its individuals."""
        channels, losses = self.context.network.channels, defaultdict[str, float](float)
        sampled = self.firings * (1 - self.linearised_share)
        for piece, firings in zip(self.pieces, sampled.tolist(), strict=True):
            if piece.parent and channels[piece.channel].change.get(piece.parent, 0) < 0:
                losses[piece.parent] += firings / (self._mean_counts[piece.parent] or math.inf)
        return losses

    @cached_property
    def _steps(self) -> float:
        """The number of leaps that approximate BNB takes."""
        context, forecast = self.context, self.context.forecast
        if context.options.step:
            return forecast.duration / context.options.step
        # A leap lets the counts drift by about twice the tolerance. The 10 is a floor for a run
        # whose mean hardly changes.
        return (forecast.drift + 10) / (2 * context.options.tolerance)

    @cached_property
    def linearised_share(self) -> NDArray[np.float64]:
        """The share of each piece's firings that approximate BNB leaves to the rate equations."""
        network, options = self.context.network, self.context.options
        if not self.freezes or options.step:
            return np.zeros(len(self.pieces))
        forecast, channels = self.context.forecast, [piece.channel for piece in self.pieces]
        abundant = {name for name, x in self._mean_counts.items() if x >= options.tolerance**-2}
        if len(abundant) + len(network.flows) * bool(network.coupled) > MAX_VARIABLES:
            return np.zeros(len(self.pieces))
        scarce = forecast.scarce_firings[channels] / np.maximum(forecast.firings[channels], 1e-300)
        is_possible = [
            (not piece.parent or piece.parent in abundant)
            and network.channels[piece.channel].shifts.keys() <= network.flows.keys()
            for piece in self.pieces
        ]
        return (1 - scarce) * is_possible

    @cached_property
    def _coupled_firings(self) -> float:
        """The firings that each end a step of the integrator."""
        return float((self.firings * (1 - self.linearised_share)) @ self.is_coupled)

    @cached_property
    def single_firings(self) -> NDArray[np.float64]:
        """The firings of each piece that are taken one by one, or the batches that replace them."""
        single_firings = self.firings * self.is_slow * (1 - self.linearised_share)
        if not self.freezes:
            return single_firings
        for i in np.flatnonzero(self.is_slow & self.is_linear).tolist():
            piece, means = self.pieces[i], self._mean_counts
            change = self.context.network.channels[piece.channel].change
            if not self.is_coupled[i] and all(means[name] >= _BATCHED_COUNT for name in change):
                switchings = (
                    single_firings[i] / means[piece.parent] if piece.parent in change else 0.0
                )
                batches = self._steps + switchings / (2 * self.context.options.tolerance)
                single_firings[i] = min(single_firings[i], _BATCHED_COUNT + batches)
        return single_firings

    @cached_property
    def seconds(self) -> float:
        """The time for a run."""
        context, forecast = self.context, self.context.forecast
        # The slow events. Those whose rate is not constant between firings are sampled by thinning.
        is_thinned = ~np.array(self.is_linear, bool) | np.array(self.is_timed, bool)
        seconds = float(self.single_firings @ np.where(is_thinned, _THINNED_EVENT, _SLOW_EVENT))
        # The spans. Each of them, and each output time, samples every class.
        is_guarded = context.has_thresholds or (self.is_slow & is_thinned).any()
        spans = min(_APPROACH_SPANS * (forecast.stops + 1), forecast.events) if is_guarded else 0
        spans += forecast.stops + (self._steps if self.freezes else 0.0)
        spans += self._coupled_firings + self._floor_spans
        operations = sum(extent(self.pieces[i + 1].rate, {})[0] for i in self.floors)
        seconds += self._floor_spans * operations * _BOUND
        timed = {
            name
            for piece, is_timed in zip(self.pieces, self.is_timed, strict=True)
            for name in context.network.channels[piece.channel].change
            if is_timed
        }
        sampling = _CLASS * len(context.network.counted) + _PANEL * len(timed)
        seconds += spans * _SPAN + (spans + _OUTPUT_TIMES) * sampling
        # The linear compartments. Sampling one takes size² draws. Its transition matrix is worked
        # out again for each span and each slow event that changes it, by scaling and squaring: a
        # series of some 30·size² multiplications, and log2(lifetimes) matrix products.
        for compartment in self.compartments:
            size, lifetimes = len(compartment), max(self._lifetimes[name] for name in compartment)
            draws = _CLASS * size**2
            matrix = _FLOP * size**2 * (30 + size * math.log2(2 + lifetimes))
            slow_events = sum(
                firings
                for piece, firings in zip(self.pieces, self.single_firings.tolist(), strict=True)
                if firings
                and not context.network.channels[piece.channel]
                .change.keys()
                .isdisjoint(compartment)
            )
            changes = spans + slow_events + (_LIFETIME_SPANS * lifetimes if is_guarded else 0.0)
            seconds += _OUTPUT_TIMES * draws + changes * (draws + matrix)
            if not timed.isdisjoint(compartment):
                seconds += _TIMED_COMPARTMENT * lifetimes
        return seconds + _COUPLED_EVENT * self._coupled_firings
