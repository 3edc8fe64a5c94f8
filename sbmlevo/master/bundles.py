"""Arithmetic on bundles of complex numbers, for `extrapolation.py`.

A *bundle* is a few consecutive packets of `engine/continuous/packets.py`, and is given in the same
way: as an array and an index. With one packet, each operation would wait for the result of the
last. With several, the processor overlaps them.
"""

from sbmlevo.engine.continuous.packets import (
    IMAG,
    PACKET,
    SYSTEMS,
    add_product,
    add_scaled,
    invert,
    set_product,
    set_scaled,
    subtract_product,
)
from sbmlevo.native.jit import kernel_inline
from sbmlevo.native.structs import Floats

PACKETS = 4
POINTS = PACKETS * SYSTEMS  # the complex numbers in a bundle
SHAPE = PACKETS, 2, SYSTEMS  # of a bundle: by packet, real or imaginary part, and place in that


@kernel_inline
def assign(target: Floats, i: int, factor: float, a: Floats, j: int) -> None:
    """target[i] = factor * a[j]."""
    for p in range(PACKETS):
        set_scaled(target, PACKETS * i + p, factor, a, PACKETS * j + p)


@kernel_inline
def add(target: Floats, i: int, factor: float, a: Floats, j: int) -> None:
    """target[i] += factor * a[j]."""
    for p in range(PACKETS):
        add_scaled(target, PACKETS * i + p, factor, a, PACKETS * j + p)


@kernel_inline
def multiply(target: Floats, i: int, a: Floats, j: int, b: Floats, k: int) -> None:
    """target[i] = a[j] * b[k]."""
    for p in range(PACKETS):
        set_product(target, PACKETS * i + p, a, PACKETS * j + p, b, PACKETS * k + p)


@kernel_inline
def multiply_add(target: Floats, i: int, a: Floats, j: int, b: Floats, k: int) -> None:
    """target[i] += a[j] * b[k]."""
    for p in range(PACKETS):
        add_product(target, PACKETS * i + p, a, PACKETS * j + p, b, PACKETS * k + p)


@kernel_inline
def multiply_subtract(target: Floats, i: int, a: Floats, j: int, b: Floats, k: int) -> None:
    """target[i] -= a[j] * b[k]."""
    for p in range(PACKETS):
        subtract_product(target, PACKETS * i + p, a, PACKETS * j + p, b, PACKETS * k + p)


@kernel_inline
def reciprocate(target: Floats, i: int) -> None:
    """target[i] = 1/target[i]."""
    for p in range(PACKETS):
        invert(target, PACKETS * i + p)


@kernel_inline
def number_in(array: Floats, i: int, point: int) -> tuple[float, float]:
    """The real and the imaginary part of one number of a bundle."""
    at = (PACKETS * i + point // SYSTEMS) * PACKET + point % SYSTEMS
    return array[at], array[at + IMAG]
