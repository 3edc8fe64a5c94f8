"""Arithmetic on packets: eight numbers that the processor handles as one SIMD vector.

The integrator keeps one packet for each variable. It holds either the variable's values at the
stages of a step, or four complex numbers: first their real parts, and then their imaginary parts.
A packet is given as two arguments, an array and an index that counts packets. So
`set_product(x, i, a, j, b, k)` reads as x[i] = a[j] * b[k], for each of the four complex numbers.
"""

from typing import Any

from llvmlite import ir

from sbmlevo.native.arithmetic import Arithmetic
from sbmlevo.native.jit import emitted, kernel
from sbmlevo.native.llvm import DOUBLE, INT, WORD
from sbmlevo.native.structs import Floats

PACKET = 8
SYSTEMS = PACKET // 2  # the complex numbers in a packet: one for each system of `sparse_lu`
IMAG = SYSTEMS  # the offset from a real part to its imaginary part


def _address(builder: Any, array: Any, index: Any, offset: int, width: int) -> Any:
    """Emit a pointer to `width` numbers, which begin `offset` numbers into a packet."""
    place = builder.add(builder.mul(index, WORD(PACKET)), WORD(offset))
    pointer = builder.gep(builder.extract_value(array, 0), [place])
    return builder.bitcast(pointer, Arithmetic(builder, width).real.as_pointer())


def _load(builder: Any, array: Any, index: Any, offset: int = 0, width: int = PACKET) -> Any:
    return builder.load(_address(builder, array, index, offset, width), align=8)


def _store(builder: Any, value: Any, array: Any, index: Any) -> Any:
    builder.store(value, _address(builder, array, index, 0, PACKET), align=8)
    return WORD(0)


def _repeated(builder: Any, number: Any) -> Any:
    """Emit a packet that has one number in every place."""
    vector = builder.insert_element(ir.VectorType(DOUBLE, PACKET)(ir.Undefined), number, INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(INT, PACKET)(None))


def _halves(builder: Any, array: Any, index: Any) -> list[Any]:
    """Emit loads of a packet's real parts and of its imaginary parts."""
    return [_load(builder, array, index, offset, SYSTEMS) for offset in (0, IMAG)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    """Emit a packet from its halves. A load must wait if it spans two recent stores."""
    return builder.shuffle_vector(real, imaginary, ir.VectorType(INT, PACKET)([*range(PACKET)]))


def _complex_product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    real = builder.fsub(builder.fmul(a[0], b[0]), builder.fmul(a[1], b[1]))
    imaginary = builder.fadd(builder.fmul(a[0], b[1]), builder.fmul(a[1], b[0]))
    return [real, imaginary]


@emitted
def set_scaled(builder: Any, target: Floats, i: int, factor: float, a: Floats, j: int) -> int:
    """target[i] = factor * a[j]."""
    product = builder.fmul(_repeated(builder, factor), _load(builder, a, j))
    return _store(builder, product, target, i)


@emitted
def add_scaled(builder: Any, target: Floats, i: int, factor: float, a: Floats, j: int) -> int:
    """target[i] += factor * a[j]."""
    product = builder.fmul(_repeated(builder, factor), _load(builder, a, j))
    return _store(builder, builder.fadd(_load(builder, target, i), product), target, i)


@emitted
def set_product(builder: Any, target: Floats, i: int, a: Floats, j: int, b: Floats, k: int) -> int:
    """target[i] = a[j] * b[k], for complex numbers."""
    real, imaginary = _complex_product(builder, _halves(builder, a, j), _halves(builder, b, k))
    return _store(builder, _joined(builder, real, imaginary), target, i)


@emitted
def add_product(builder: Any, target: Floats, i: int, a: Floats, j: int, b: Floats, k: int) -> int:
    """target[i] += a[j] * b[k], for complex numbers."""
    product = _complex_product(builder, _halves(builder, a, j), _halves(builder, b, k))
    real, imaginary = map(builder.fadd, _halves(builder, target, i), product)
    return _store(builder, _joined(builder, real, imaginary), target, i)


@emitted
def subtract_product(
    builder: Any, target: Floats, i: int, a: Floats, j: int, b: Floats, k: int
) -> int:
    """target[i] -= a[j] * b[k], for complex numbers."""
    product = _complex_product(builder, _halves(builder, a, j), _halves(builder, b, k))
    real, imaginary = map(builder.fsub, _halves(builder, target, i), product)
    return _store(builder, _joined(builder, real, imaginary), target, i)


@emitted
def transform(builder: Any, target: Floats, i: int, matrix: Floats, a: Floats, j: int) -> int:
    """target[i] = matrix @ a[j], for a matrix whose packets are its eight columns."""
    terms = [
        builder.fmul(
            _load(builder, matrix, WORD(column)),
            _repeated(builder, _load(builder, a, j, column, 1)),
        )
        for column in range(PACKET)
    ]
    while len(terms) > 1:
        terms = list(map(builder.fadd, terms[::2], terms[1::2]))
    return _store(builder, terms[0], target, i)


@kernel
def invert(array: Floats, index: int) -> None:
    """Replace the complex numbers of a packet by their inverses."""
    for at in range(index * PACKET, index * PACKET + SYSTEMS):
        real, imaginary = array[at], array[at + IMAG]
        scale = 1 / (real * real + imaginary * imaginary)
        array[at], array[at + IMAG] = real * scale, -imaginary * scale
