"""Rough forecasts of a run, from the model alone, for choosing a method."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlevo.methods.registry import Piece
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME
from sbmlevo.model.network import Network

Array = NDArray[np.float64]

_STEPS = 128
_DENSE = 300


def is_fast(change: dict[str, int], parent: str | None) -> bool:
    """Whether a piece is a birth, a death or nothing, which BNB passes over."""
    return not change or (parent is not None and change in ({parent: 1}, {parent: -1}))


def _start_values(network: Network) -> dict[str, float]:
    """The initial values, with what events may bring to the species that are absent."""
    values = {**network.start, TIME: 0.0}
    for event in network.events:
        for target, formula in event.assignments:
            if values[target] == 0:
                value = evaluate(
                    ("*", formula, network.scales[target]), {**network.start, TIME: 0.0}
                )
                values[target] = value if 0 < value < math.inf else float(target in network.counted)
    return values


def slow_share(
    network: Network, pieces: Sequence[Piece], watched: Collection[str], t_end: float | None
) -> float:
    """The expected share of a first-order network's events that BNB takes one by one.

    The means follow linear equations, which are integrated by implicit steps.
    """
    index: dict[str | None, int] = {name: i for i, name in enumerate([None, *network.counted])}
    values = _start_values(network)
    slow, fast, growth = np.zeros((3, len(index)))
    entries = []
    for channel, parent, formula in pieces:
        change = network.channels[channel].change
        rate = evaluate(formula, {**values, TIME: (t_end or 0.0) / 2}) or evaluate(formula, values)
        if not rate < 1e150:
            return 1.0
        (fast if is_fast(change, parent) and parent not in watched else slow)[index[parent]] += rate
        growth[index[parent]] += rate * change.get(parent or "", 0)
        entries += [(index[name], index[parent], step * rate) for name, step in change.items()]
    if not slow.any() or not fast.any():
        return float(slow.any())
    # Counts overflow within 37 e-foldings, so there is no use in looking further.
    span = min(t_end or 10 / (slow + fast)[1:].max(), 37 / max(growth.max(), 1e-300))
    for _ in range(20):
        solve = _implicit_step(entries, len(index), span / _STEPS)
        means = np.array([1.0, *(values[name] for name in network.counted)])
        with np.errstate(all="ignore"):
            exposure = np.cumsum([means := solve(means) for _ in range(_STEPS)], axis=0)
        if np.isfinite(exposure).all() and exposure.min() >= -1e-9 * exposure.max():
            break
        span /= 8  # a cycle of reactions grows faster than any class by itself
    else:
        return 1.0
    shares = exposure @ slow / np.maximum(exposure @ (slow + fast), 1e-300)
    # A condition may end or reset the run at any time. BNB loses a little where it does not pay,
    # but the other methods lose without limit where it does.
    return float(shares.min() if watched else shares[-1])


def _implicit_step(entries: list[Any], size: int, step: float) -> Callable[[Array], Array]:
    entries = [(row, column, -step * rate) for row, column, rate in entries]
    rows, columns, data = zip(*entries, *((i, i, 1.0) for i in range(size)), strict=True)
    try:
        if size <= _DENSE:
            matrix = np.zeros((size, size))
            np.add.at(matrix, (rows, columns), data)
            return np.linalg.inv(matrix).dot
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        return splu(csc_array((data, (rows, columns)))).solve
    except (np.linalg.LinAlgError, RuntimeError):
        return lambda means: means * math.nan


@dataclass(frozen=True)
class Forecast:
    """The work that a run is expected to take."""

    events: float
    slow_events: float  # those that are not births or deaths
    leap_work: float  # of τ-leaping, in the exact events that would take as long
    turnover: float  # the integral of the highest rate for one individual


def forecast(
    network: Network, parents: Sequence[Piece], t_end: float | None, tolerance: float
) -> Forecast:
    """Follow the mean field crudely, by steps that keep all counts positive."""
    channels, names = network.channels, list(network.counted)
    index = {name: i for i, name in enumerate(names)}
    table = [(index[s], j, n) for j, c in enumerate(channels) for s, n in c.change.items()]
    species, channel, steps = np.array(table, dtype=np.int64).reshape(-1, 3).T
    is_read = np.isin(names, list({name for c in channels for name in c.reads(index)}))
    is_slow = np.ones(len(channels), dtype=bool)
    is_slow[[p.channel for p in parents if is_fast(channels[p.channel].change, p.parent)]] = False
    values = _start_values(network)
    rates_at = _rate_function(network, values, index)
    counts = np.array([values[name] for name in names])

    def flows(rates: Array, weights: Any) -> Any:
        return np.bincount(species, rates[channel] * weights, len(names))

    time = events = slow = work = turnover = 0.0
    with np.errstate(all="ignore"):
        rates = rates_at(counts, 0.0)
        span = t_end or 10 * (counts.sum() + 1) / max(rates.sum(), 1e-300)
        for end in span * np.linspace(0, 1, 2 * _STEPS + 1)[1:] ** 2:
            step, rates = end - time, rates_at(counts, time)
            gain, loss = flows(rates, np.maximum(steps, 0)), flows(rates, np.maximum(-steps, 0))
            total, size = rates.sum(), np.maximum(counts, 1.0)
            allowed = np.maximum(tolerance * counts / 2, 1.0)
            leaps = np.maximum((gain + loss) / allowed**2, np.maximum(gain, loss) / allowed)
            events += total * step
            slow += rates[is_slow].sum() * step
            work += min(total, leaps[is_read].max(initial=0) * (10 + 2 * len(channels))) * step
            turnover += (np.minimum(gain, loss) / size).max(initial=0) * step
            counts = np.minimum(
                (counts + step * gain) / (1 + step * loss / np.maximum(counts, 1e-9)), 1e16
            )
            time = end
    return Forecast(events, slow, work, turnover)


def _rate_function(
    network: Network, values: dict[str, float], index: dict[str, int]
) -> Callable[[Array, float], Array]:
    channels = network.channels
    formulas = [(j, c.factor) for j, c in enumerate(channels) if not isinstance(c.factor, float)]
    factors = np.array([c.factor if isinstance(c.factor, float) else 0.0 for c in channels])
    table = [(j, index[name]) for j, c in enumerate(channels) for name, _ in c.terms]
    channel, species = np.array(table, dtype=np.int64).reshape(-1, 2).T

    def rates_at(counts: Array, time: float) -> Array:
        rates = factors.copy()
        if formulas:
            now = values | dict(zip(index, counts.tolist(), strict=True)) | {TIME: float(time)}
            for j, formula in formulas:
                rates[j] = evaluate(formula, now)
        np.multiply.at(rates, channel, counts[species])
        return np.nan_to_num(rates, nan=0.0, posinf=0.0)

    return rates_at
