"""Guaranteed bounds on a formula over a window of time and a box of states.

Bounds are needed seldom, so one kernel interprets the tapes, and no model has to wait for
code of its own.
"""

from sbmlevo.engine.formulas import Formulas
from sbmlevo.engine.jit import invoke, kernel_entry, kernel_inline
from sbmlevo.engine.structs import Floats, Struct, blank
from sbmlevo.engine.tapes import CHOOSE, NUMBER, RATE_POWER, VARIABLE
from sbmlevo.model.intervals import NEG, POW, binary, either, unary


class Box(Struct):
    """Ranges for all variables, and room to work out bounds in."""

    formulas: Formulas
    lows: Floats
    highs: Floats
    start: float  # the range of time, which is slot 0
    end: float
    index: int
    stack: Floats
    function: int


def new_box(formulas: Formulas, lows: Floats, highs: Floats) -> Box:
    """A box for some formulas over arrays that the caller keeps up to date."""
    stack = blank(2 * formulas.longest + 2)
    return Box(formulas=formulas, lows=lows, highs=highs, stack=stack, function=_interpret.address)


@kernel_entry
def _interpret(box: Box) -> int:
    formulas, stack = box.formulas, box.stack
    slot, number = formulas.slot_start[box.index], formulas.number_start[box.index]
    top = -2  # each interval takes two places
    for position in range(formulas.code_start[box.index], formulas.code_start[box.index + 1]):
        code = POW if formulas.codes[position] == RATE_POWER else formulas.codes[position]
        if code == VARIABLE:
            at = formulas.slots[slot]
            result = (box.lows[at], box.highs[at]) if at else (box.start, box.end)
            slot += 1
            top += 2
        elif code == NUMBER:
            result = formulas.numbers[number], formulas.numbers[number]
            number += 1
            top += 2
        else:
            last = stack[top], stack[top + 1]
            if code == CHOOSE:
                top -= 4
                result = either(
                    (stack[top + 2], stack[top + 3]), (stack[top], stack[top + 1]), last
                )
            elif code >= NEG:
                result = unary(code, last)
            elif code >= 0:
                top -= 2
                result = binary(code, (stack[top], stack[top + 1]), last)
            else:
                result = binary(POW, last, (float(-code), float(-code)))
        stack[top], stack[top + 1] = result
    return 0


@kernel_inline
def bounds_of(box: Box, index: int) -> tuple[float, float]:
    """The least and the greatest value that one formula can take in the box."""
    box.index = index
    invoke(box.function, box)
    return box.stack[0], box.stack[1]
