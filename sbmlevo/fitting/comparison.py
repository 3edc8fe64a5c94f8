"""The ratio of a parameter in two groups, with its profile interval and a likelihood-ratio test."""

import math

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.fitting.estimation import Estimation, quantile
from sbmlevo.fitting.search import HigherPointError, Peak, Profile, Scale, Surface
from sbmlevo.native.structs import Floats


class Ratio(float):
    """A parameter's estimate in one group over that in another. `Fits.compare` returns it.

    Attributes:
        interval: The lower and the upper end of its profile-likelihood interval.
        confidence: The probability with which such an interval covers the true ratio.
        p_value: That of the likelihood-ratio test of the hypothesis that the ratio is 1.
    """

    interval: tuple[float, float]
    confidence: float
    p_value: float


def ratio_of(first: Estimation, second: Estimation, index: int, confidence: float) -> Ratio:
    """Compare a positive parameter. The other parameters stay free in each group."""
    from scipy.linalg import block_diag

    count = len(first.parameters)

    def log_likelihood(x: Floats) -> float:
        return first.log_likelihood(x[:count]) + second.log_likelihood(x[count:])

    lower = np.append(first.surface.lower, second.surface.lower)
    upper = np.append(first.surface.upper, second.surface.upper)
    a, b = first.peak, second.peak
    scale = Scale(a.scale.is_linear or b.scale.is_linear)
    peak = Peak(
        np.append(a.x, b.x), a.value + b.value, block_diag(a.curvature, b.curvature), scale, True
    )
    start = np.append(first.start, second.start)
    profile = Profile(Surface(log_likelihood, lower, upper), peak, start, count + index, index)
    name, z = first.parameters[index].name, quantile(confidence)
    try:
        with first.working(), second.working():
            low, high = profile.end(z, -1), profile.end(z, 1)
            fall = peak.value - profile.at(0.0)
    except HigherPointError:
        fall = math.nan
    if math.isnan(fall) or not profile.converged:
        raise ModelError(f"The search for the ratio of '{name}' did not converge. Give it bounds.")
    _, _, least, most = first.parameters[index]
    with np.errstate(all="ignore"):
        ratio = Ratio(np.float64(second.estimates[name]) / first.estimates[name])
    ratio.interval = (
        math.exp(low.position) if low.is_crossing else least / most,
        math.exp(high.position) if high.is_crossing else most / least if least else math.inf,
    )
    ratio.confidence, ratio.p_value = confidence, math.erfc(math.sqrt(max(fall, 0.0)))
    return ratio
