"""How much of a formula's course in time can hide between a few points at which it is sampled.

A pulse, a fast wave or a kink always comes from one operation whose argument covers too much
ground, or crosses a corner. Its whole range is then *unresolved*, and that is carried up to the
formula's value. What is left varies like a polynomial of low degree.
"""

import math

from sbmlevo.model.intervals import (
    ABS,
    ADD,
    ASINH,
    ATAN,
    CEIL,
    COS,
    COSH,
    DIV,
    EXP,
    FACTORIAL,
    FLOOR,
    LN,
    LOG10,
    LT,
    MAX,
    MIN,
    MUL,
    NOT,
    POW,
    QUOTIENT,
    REM,
    SIN,
    SINH,
    SQRT,
    TAN,
    TANH,
    XOR,
    Interval,
    magnitude,
)
from sbmlevo.native.jit import kernel

_GROUND = 2.0  # radians, e-foldings, or the ratio of two distances from a pole


@kernel
def has_corner(code: int, a: Interval, b: Interval, result: Interval) -> bool:
    """Whether an operation may jump or bend between the ends of its arguments."""
    if code == ABS:
        return a[0] < 0.0 < a[1]
    if code == MIN or code == MAX:
        return a[0] < b[1] and b[0] < a[1]
    if code == REM:
        return not (b[0] == b[1] and result[1] - result[0] < 0.5 * abs(b[0]))
    return code == QUOTIENT or code == FLOOR or code == CEIL or code == NOT or LT <= code <= XOR


@kernel
def _nears_pole(a: Interval) -> bool:
    least, most = magnitude(a)
    return most > _GROUND * least


@kernel
def is_too_wide(code: int, a: Interval, b: Interval, result: Interval) -> bool:
    """Whether an operation is far from a polynomial over the ranges of its arguments."""
    width = a[1] - a[0]
    if code == EXP or code == SIN or code == COS or code == SINH or code == COSH:
        return width > _GROUND
    if code == TANH or code == ATAN or code == ASINH:
        return width > max(1.0, magnitude(a)[0])
    if code == TAN or code == FACTORIAL:
        return width > 0.5
    if code == DIV:
        return _nears_pole(b)
    if code == POW:
        least, most = magnitude(result)
        return _nears_pole(a) or most > math.exp(_GROUND) * least
    return (code == SQRT or code == LN or code == LOG10) and _nears_pole(a)


@kernel
def carried(code: int, a: Interval, b: Interval, in_a: float, in_b: float, width: float) -> float:
    """What is unresolved in a smooth operation's result, from what is so in its arguments."""
    if code == ADD:
        return in_a + in_b
    if code == MUL:
        return (in_a and in_a * magnitude(b)[1]) + (in_b and in_b * magnitude(a)[1])
    share = (in_a and in_a / (a[1] - a[0])) + (in_b and in_b / (b[1] - b[0]))
    return width * share if share < 1.0 else width
