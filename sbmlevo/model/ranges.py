"""Bounds, for the whole of any run, on the variables that are not counts."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from sbmlevo.model.draws import Draw, draws_in, support
from sbmlevo.model.formula import Formula, add, rewrite, substitute, symbols
from sbmlevo.model.intervals import Interval, enclose

Assignment = tuple[str, Formula]

_ANY = -math.inf, math.inf


def start_ranges(
    start: Mapping[str, float],
    random_start: Iterable[Assignment],
    draws: Mapping[str, Draw],
    counted: Container[str],
) -> dict[str, Interval]:
    """Bounds on the initial values."""
    ranges = {name: (x, x) for name, x in start.items() if name not in counted}
    for name, formula in random_start:
        if name not in counted:
            ranges[name] = _enclose_drawn(formula, draws, ranges)
    return ranges


def run_ranges(
    at_start: Mapping[str, Interval],
    assignments: Sequence[Assignment],
    draws: Mapping[str, Draw],
    moving: Mapping[str, Sequence[Formula]],
) -> dict[str, Interval]:
    """Bounds under events and flows; `moving` has the terms of each derivative.

    What moves is taken to stay at or above 0, until that is found not to follow from the rest.
    """
    ranges = dict(at_start)
    ranges.update((name, (0.0, math.inf) if ranges[name][0] >= 0 else _ANY) for name in moving)
    while True:
        _widen(ranges, assignments, draws)
        falling = [
            name
            for name, terms in moving.items()
            if ranges[name] != _ANY
            if ranges[name][0] < 0 or not enclose(_at_zero(add(terms), name), ranges)[0] >= 0
        ]
        if not falling:
            return ranges
        ranges.update(dict.fromkeys(falling, _ANY))


def _enclose_drawn(
    formula: Formula, draws: Mapping[str, Draw], ranges: dict[str, Interval]
) -> Interval:
    """Bounds on a formula. Those of its draws are added to `ranges`."""
    if not draws:
        return enclose(formula, ranges)
    for name, draw in draws_in([formula], draws).items():
        ranges[name] = _or_any(support(draw, ranges))
    return _or_any(enclose(formula, ranges))


def _or_any(bounds: Interval) -> Interval:
    return bounds if bounds[0] <= bounds[1] else _ANY


def _widen(
    ranges: dict[str, Interval], assignments: Sequence[Assignment], draws: Mapping[str, Draw]
) -> None:
    """Make room for all that events can assign."""
    rounds, settled = 0, False
    while not settled:
        rounds, settled = rounds + 1, True
        for target, formula in assignments:
            (lo, hi), (new_lo, new_hi) = ranges[target], _enclose_drawn(formula, draws, ranges)
            if rounds > 2:  # an end that is still moving may move for ever
                new_lo = lo if not new_lo < lo else 0.0 if new_lo >= 0 else -math.inf
                new_hi = hi if not new_hi > hi else math.inf
            if new_lo < lo or new_hi > hi:
                ranges[target], settled = (min(lo, new_lo), max(hi, new_hi)), False


def _at_zero(formula: Formula, name: str) -> Formula:
    """A formula where a variable is 0, without the terms that vanish with it."""

    def vanish(node: tuple[Any, ...]) -> Formula:
        """The variable itself stands for any multiple of it."""
        factors = node[1:2] if node[0] == "/" else node[1:] if node[0] in ("*", "neg") else ()
        others = node[2:] if node[0] == "/" else [part for part in factors if part != name]
        return name if name in factors and name not in symbols(("*", *others)) else node

    def term(node: Formula) -> Formula:
        if not isinstance(node, tuple):
            return 0.0 if node == name else node
        if node[0] in ("*", "/", "neg") and rewrite(node, vanish) == name:
            return 0.0
        if node[0] in ("+", "*", "neg"):
            return (node[0], *map(term, node[1:]))
        return substitute(node, {name: 0.0})

    return term(formula)
