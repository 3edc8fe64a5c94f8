"""log1p and expm1 for the small arguments that the samplers mostly have, without a call."""

import math

from sbmlevo.native.jit import kernel_inline


@kernel_inline
def log1p(x: float) -> float:
    """ln(1 + x), to within rounding."""
    if not abs(x) < 0.125:
        return math.log1p(x)
    s = x / (2 + x)
    z = s * s
    w = z * z
    return 2 * s + 2 * s * z * (
        1 / 3 + z * 0.2 + w * (1 / 7 + z * (1 / 9) + w * (1 / 11 + z * (1 / 13)))
    )


@kernel_inline
def expm1(x: float) -> float:
    """e^x - 1, to within rounding."""
    if not abs(x) < 0.03125:
        return math.expm1(x)
    z = x * x
    high = 1 / 720 + x * (1 / 5040) + z * (1 / 40320)
    return x + z * (0.5 + x * (1 / 6) + z * (1 / 24 + x * (1 / 120) + z * high))
