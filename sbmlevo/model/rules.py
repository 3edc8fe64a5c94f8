"""What the form of a rate rule tells its integrator."""

from collections.abc import Iterator, Mapping

from sbmlevo.model.formula import TIME, Formula, nodes, symbols
from sbmlevo.model.intervals import Interval, enclose


def clocks_in(formula: Formula, flowing: Mapping[str, Formula]) -> Iterator[Formula]:
    """The largest parts of a formula that read the time, and nothing that flows."""
    names = symbols(formula)
    if isinstance(formula, tuple) and TIME in names:
        if names.keys().isdisjoint(flowing):
            yield formula
        else:
            for part in formula[1:]:
                yield from clocks_in(part, flowing)


def may_pulse(formula: Formula, flowing: Mapping[str, Formula]) -> bool:
    """Whether a formula is more than a polynomial in the flowing variables."""
    return any(
        not symbols(node[2] if node[0] == "/" else node).keys().isdisjoint(flowing)
        for node in nodes(formula)
        if isinstance(node, tuple)
        and node[0] not in ("+", "*", "neg")
        and not (node[0] == "^" and node[2] in range(2, 9))
    )


def is_rational(formula: Formula, flowing: Mapping[str, Formula]) -> bool:
    """Whether the flowing variables enter a formula only by arithmetic and low powers.

    A peak of such a formula has long tails, which show it from afar.
    """
    return all(
        symbols(node).keys().isdisjoint(flowing)
        for node in nodes(formula)
        if isinstance(node, tuple)
        and node[0] not in ("+", "*", "neg", "/")
        and not (node[0] == "^" and isinstance(node[2], float) and abs(node[2]) <= 8)
    )


def _per_unit(formula: Formula, name: str) -> Formula | None:
    """A formula divided by a variable, if that is a factor of each of its terms."""
    if not isinstance(formula, tuple):
        return 1.0 if formula == name else 0.0 if formula == 0.0 else None
    operator, *parts = formula
    if operator == "^" and parts[0] == name and isinstance(parts[1], float) and parts[1] >= 1:
        return ("^", name, parts[1] - 1)
    if operator in ("*", "/"):
        for i in range(len(parts) if operator == "*" else 1):
            if (rest := _per_unit(parts[i], name)) is not None:
                return (operator, *parts[:i], rest, *parts[i + 1 :])
    elif operator in ("+", "neg", "piecewise"):
        for i in range(0, len(parts), 2 if operator == "piecewise" else 1):
            parts[i] = _per_unit(parts[i], name)
        return None if None in parts else (operator, *parts)
    return None


def may_regrow(name: str, rate: Formula, ranges: Mapping[str, Interval], is_tested: bool) -> bool:
    """Whether a variable changes in proportion to itself, and any trace of it matters: since it
    can grow back, or since a condition tests it."""
    per_unit = _per_unit(rate, name)
    return per_unit is not None and (is_tested or not enclose(per_unit, ranges)[1] <= 0)
