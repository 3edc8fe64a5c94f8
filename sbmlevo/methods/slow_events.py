"""The events that BNB takes one by one: all but births and deaths."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sbmlevo.methods.setup import Forecast, Piece
from sbmlevo.model.intervals import enclose
from sbmlevo.model.network import Network


def is_fast(change: dict[str, int], parent: str | None) -> bool:
    """Whether a piece is a birth, a death or nothing, which BNB passes over."""
    return not change or (parent is not None and change in ({parent: 1}, {parent: -1}))


def _bounds(network: Network, piece: Piece) -> tuple[float, float]:
    if isinstance(piece.rate, float):
        return piece.rate, piece.rate
    least, most = enclose(piece.rate, network.ranges)
    return max(0.0, least), most if most >= 0 else math.inf


def slow_share_bounds(network: Network, pieces: Sequence[Piece]) -> tuple[float, float]:
    """Bounds on the share of slow events in a first-order network, whatever a run does."""
    slow: dict[str | None, float] = defaultdict(float)
    fast: dict[str | None, float] = defaultdict(float)
    for piece in pieces:
        least, most = _bounds(network, piece)
        if is_fast(network.channels[piece.channel].change, piece.parent):
            fast[piece.parent] += least
        elif most:
            slow[piece.parent] += most
    shares = [1 / (1 + fast.get(parent, 0.0) / rate) for parent, rate in slow.items()]
    return float(not fast), max((x if x <= 1 else 1.0 for x in shares), default=0.0)


def slow_firings(
    network: Network, pieces: Sequence[Piece], expected: Forecast
) -> NDArray[np.float64]:
    """The expected slow events of each channel."""
    exposure: dict[str | None, float] = {None: expected.duration}
    exposure.update(zip(network.counted, expected.exposure.tolist(), strict=True))
    by_channel = defaultdict(list)
    for piece in pieces:
        by_channel[piece.channel].append(piece)
    shares = np.ones(len(network.channels))
    for j, own in by_channel.items():
        slow = [not is_fast(network.channels[j].change, piece.parent) for piece in own]
        if not any(slow):
            shares[j] = 0.0
        elif not all(slow):  # a law such as a + b*X, which is an inflow and a birth
            weights = [min(_bounds(network, p)[1], 1e100) * exposure[p.parent] for p in own]
            shares[j] = np.dot(weights, slow) / (sum(weights) or 1.0)
    return shares * expected.firings
