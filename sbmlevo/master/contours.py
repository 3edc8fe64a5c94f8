"""The coefficients of a generating function, from its values on a circle.

With M points on a circle of radius r, the trapezoidal rule for Cauchy's integral is a discrete
Fourier transform. It gives coefficient n, plus the *aliases* r^(jM) times coefficient n + jM.

A large n needs a large M, but only the points near the real axis, where the function is not smooth.
The others cancel, if the sum is ended by a smooth *window* and not abruptly. This is Euler
summation (Abate and Whitt 1992), with a window that serves a range of n. Two windows of different
widths give an estimate of the error, and *probes* further out look for what both would miss.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc, expm1

from sbmlevo.master.counts import AT_LEAST, AT_MOST, Probabilities
from sbmlevo.master.generating_function import Values
from sbmlevo.native.structs import Floats

# A window falls from 1 to 0 as erfc((k - centre)/slope)/2. In units of the slope:
_FLAT = 4.0  # from the last point with the weight 1 to the centre of the narrower window
_SHIFT = 0.8  # from there to the centre of the wider one
_TAIL = 5.6  # from there to the last point
_LEAKAGE = 6.0  # a coefficient that is far from n leaks into it with the weight exp(-this²)

_ROOTS = 32  # the highest order of the roots of unity that are probed
_PROBES_IN_AN_OCTAVE = 3
_DENSER_PROBES = 16
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 16  # of fourth order; it is 0 where G is smooth
_TERMS_AT_ONCE = 2**21


class Contour(NamedTuple):
    """A circle with `size` points, and the windows on it.

    There is a window about the real axis and, if the counts lie on a lattice with a `period`, about
    each root of unity of that order. Each has the weight 1 for `flat` points on either side.
    """

    log_radius: float
    size: int  # even
    slope: float
    flat: float = 0.0
    period: int = 1

    @staticmethod
    def around(log_radius: float, size: int, distance: float) -> "Contour":
        """A contour for coefficients that are at least `distance` from the constant term."""
        size += size % 2
        return Contour(log_radius, size, _LEAKAGE * size / (math.pi * max(distance, 0.1)))

    @property
    def reach(self) -> int:
        """The number of points on one side of a window."""
        return math.ceil(self.flat + (_FLAT + _SHIFT + _TAIL) * self.slope)

    @property
    def is_whole(self) -> bool:
        """Whether the windows cover the circle, so that every point has the weight 1."""
        return 2 * (self.reach + 1) * self.period >= self.size

    @property
    def cost(self) -> int:
        """About how many points it needs."""
        return min(self.reach * self.period, self.size // 2 + 1)

    def summed(self) -> Any:
        """The indices of the points that are summed. By symmetry, half of the circle will do."""
        if self.is_whole:
            return np.arange(self.size // 2 + 1)
        roots = [self.size * j // self.period for j in range(self.period // 2 + 1)]
        indices = np.add.outer(roots, np.arange(-self.reach, self.reach)).ravel()
        return indices[(indices >= 0) & (indices <= self.size // 2)]

    def probes(self) -> Any:
        """Indices at equal ratios, from the end of the first window to halfway to the next."""
        if self.is_whole:
            return np.zeros(0, int)
        last = self.size / (2 * self.period)
        count = math.ceil(_PROBES_IN_AN_OCTAVE * math.log2(last / self.reach))
        if self.flat:  # |G| may be known to rise and fall, and then it does so ever more often
            count *= _DENSER_PROBES
        return (self.reach * (last / self.reach) ** (np.arange(1, count + 1) / count)).astype(int)

    def root_orders(self, burst_sizes: set[int]) -> Any:
        """The periods d that a lattice may have, and that the first window would not cover."""
        orders = np.array(sorted(burst_sizes and {*range(2, _ROOTS + 1), *burst_sizes}), int)
        return orders[orders <= self.size // (2 * self.reach)]

    def root_probes(self, orders: Any) -> Any:
        """Five neighbouring indices at each root of unity exp(2πi/d), as orders by points."""
        return (self.size // orders)[:, None] + np.arange(-2, 3)

    def log_z(self, indices: Any) -> Any:
        """The logarithms of the points with some indices."""
        return self.log_radius + 2j * math.pi * (indices / self.size)

    def windows(self, indices: Any) -> Floats:
        """The weights of the wider and of the narrower window, as two rows."""
        weights = np.ones((2, len(indices)))
        if not self.is_whole:
            spacing = self.size / self.period
            distance = np.abs(indices - spacing * np.round(indices / spacing)) / self.slope
            centres = self.flat / self.slope + np.array([[_FLAT + _SHIFT], [_FLAT]])
            # The second term is the window's other side. Without it there would be a kink at 0.
            weights = (erfc(distance - centres) - erfc(distance + centres)) / 2
        has_mirror_image = (indices > 0) & (2 * indices < self.size)
        return weights * (1 + has_mirror_image) / self.size


class Samples(NamedTuple):
    """The generating function on a contour: at the points summed, and at both kinds of probe."""

    contour: Contour
    values: Values
    at_probes: Floats  # ln |G|, less the base
    root_orders: Any
    at_roots: Any  # ln G less the base, as `Contour.root_probes` is shaped

    def coefficients(
        self, relation: str, indices: Any, log_constant: float
    ) -> tuple[Probabilities, Any]:
        """Some coefficients of the series for a relation, without the error of the aliases.

        `log_constant` is as in `series`. Also returns, for each, whether its error is mostly due
        to the windows being too narrow.
        """
        contour, points = self.contour, self.contour.summed()
        log_z = contour.log_z(points)
        # Near z = 1 a heavy tail has G near 1, and then G - 1 has the less round-off.
        log_g = self.values.log_base + self.values.log_ratio
        is_near_one = (
            contour.size > indices.max()
            and not self.values.log_reference
            and np.abs(log_g).max() < 0.5
        )
        logs, log_noise = series(self.values, log_z, relation, 0.0 if is_near_one else log_constant)
        scale = max(logs.real.max(), log_noise.max())
        if scale == -math.inf:  # the count is surely 0
            return Probabilities.exact(np.full(len(indices), -math.inf)), np.zeros(
                len(indices), bool
            )
        windows, terms = contour.windows(points), np.exp(logs - scale)
        wide, narrow = _fourier_sums(windows * terms, points, indices, contour.size)
        # The angle of a point has its own round-off, which coefficient n sees multiplied by n.
        in_phase = 2e-16 * np.abs(terms) * (indices.max() * log_z.imag + 10)
        noise = np.linalg.norm(windows[0] * (np.exp(log_noise - scale) + in_phase))
        truncation = 3 * np.abs(wide - narrow)
        errors = truncation + noise
        log_scales = scale - contour.log_radius * indices
        with np.errstate(divide="ignore"):
            found = np.log(np.maximum(wide, errors)) + log_scales, np.log(errors) + log_scales
        return Probabilities(*found), truncation > 10 * noise

    def widened(self) -> Contour | None:
        """A contour that covers what the probes have found; None if they have found nothing."""
        contour, first = self.contour, self.values.log_ratio[: self.contour.reach].real
        if contour.is_whole:
            return None
        # Counts on a lattice make G as rough at a root of unity as it is at z = 1. Roughness is
        # measured against that at z = 1, since a heavy tail has little of it.
        near_axis = np.exp(self.values.log_ratio[:3] - first[0])
        roughness = abs(np.append(near_axis[:0:-1].conj(), near_axis) @ _DIFFERENCE)
        at_roots = np.abs(np.exp(self.at_roots - first[0]) @ _DIFFERENCE)
        orders = self.root_orders[at_roots > 1e-8 * roughness + 3 * self.values.noise.max()]
        if (period := math.lcm(contour.period, *orders.tolist())) > contour.period:
            return contour._replace(period=period)
        # Counts in lumps make |G| rise again. Its logarithm shows that over a wide range of angles.
        falls = first[0] - np.append(first, self.at_probes)
        has_risen = falls < 0.5 * np.maximum.accumulate(falls) - 3 * self.values.noise.max()
        if has_risen[len(first) :].any():
            return contour._replace(flat=2.0 * contour.probes()[has_risen[len(first) :]][-1])
        return None


def sample(function: Any, contours: list[Contour], from_zero: bool = False) -> list[Samples]:
    """Evaluate a `GeneratingFunction` on some contours, all in one integration."""
    orders = [contour.root_orders(function.burst_sizes) for contour in contours]
    indices = [
        (c.summed(), c.probes(), c.root_probes(d)) for c, d in zip(contours, orders, strict=True)
    ]
    log_z = [
        c.log_z(part.ravel()) for c, parts in zip(contours, indices, strict=True) for part in parts
    ]
    values = function(np.concatenate(log_z), from_zero)
    ends = np.cumsum([len(part) for part in log_z])
    ratios, noise = np.split(values.log_ratio, ends), np.split(values.noise, ends)
    return [
        Samples(
            contour,
            values._replace(log_ratio=ratios[3 * i], noise=noise[3 * i]),
            ratios[3 * i + 1].real,
            orders[i],
            ratios[3 * i + 2].reshape(indices[i][2].shape),
        )
        for i, contour in enumerate(contours)
    ]


def series(values: Values, log_z: Any, relation: str, log_constant: float) -> tuple[Any, Floats]:
    """The logarithms of a power series with positive coefficients, and of its round-off.

    For exact counts it is G less a constant, which changes no coefficient but the first. P(X > n)
    is coefficient n of (G - 1)/(z - 1), and P(X <= n) is that of G/(1 - z).
    """
    log_g = values.log_base + values.log_ratio
    with np.errstate(divide="ignore", invalid="ignore"):
        log_noise = log_g.real + values.noise + np.log(-expm1(-values.noise))  # G·(e^noise - 1)
        if relation == AT_MOST:
            divisor = np.log(-expm1(log_z))
            return log_g - divisor, log_noise - divisor.real
        divisor = np.zeros_like(log_z)
        if relation == AT_LEAST:
            log_constant, divisor = 0.0, np.log(expm1(log_z))
        if log_constant > -math.inf:  # ln(G - c) = ln c + ln(e^x - 1), with x = ln G - ln c
            x = (values.log_base - log_constant) + values.log_ratio
            is_large = x.real > 1
            near = log_constant + np.log(expm1(np.where(is_large, 1.0, x)))
            log_g = np.where(is_large, log_g + np.log(-expm1(-np.where(is_large, x, 1.0))), near)
        return log_g - divisor, log_noise - divisor.real


def _fourier_sums(terms: Any, points: Any, indices: Any, size: int) -> Floats:
    """For each row of terms and each index n, the real part of Σ_k term_k·exp(-2πi·nk/size)."""
    if size < min(len(points) * len(indices), 2**24):
        spread = np.zeros((len(terms), size), complex)
        spread[:, points] = terms
        return np.fft.fft(spread).real[:, indices % size]
    if float(indices.max()) * float(points.max()) > 2.0**62:
        points = points.astype(object)  # Python's integers do not overflow
    parts = np.array_split(indices, -(-len(points) * len(indices) // _TERMS_AT_ONCE))
    turns = ((np.outer(points, part) % size).astype(float) / size for part in parts if len(part))
    return np.hstack([(terms @ np.exp(-2j * math.pi * turn)).real for turn in turns])
