"""How formulas depend on time."""

from collections.abc import Container, Iterator

from sbmlevo.model.formula import COMPARISONS, TIME, Formula, symbols


def switches(formula: Formula, counted: Container[str]) -> list[Formula] | None:
    """The comparisons through which a formula depends on time; None if it does so otherwise.

    Between the times at which one of them changes, the formula is constant in time.
    """
    found: list[Formula] = []
    stack = [formula]
    while stack:
        node = stack.pop()
        if node == TIME:
            return None
        if isinstance(node, tuple):
            if node[0] not in COMPARISONS:
                stack.extend(node[1:])
            elif TIME in (names := symbols(node)):
                if any(name in counted for name in names):
                    return None
                found.append(node)
    return found


def time_tests(condition: Formula) -> Iterator[Formula]:
    """The comparisons in a condition that can change as time passes and nothing else does."""
    if isinstance(condition, tuple) and condition[0] in ("and", "or", "xor", "not"):
        for part in condition[1:]:
            yield from time_tests(part)
    elif TIME in symbols(condition):
        compares = isinstance(condition, tuple) and condition[0] in COMPARISONS
        yield condition if compares else ("!=", condition, 0.0)


def threshold(test: Formula) -> Formula | None:
    """For a comparison of the time with something that does not depend on it, that something."""
    assert isinstance(test, tuple)
    for this, other in (test[1:], test[:0:-1]):
        if this == TIME and TIME not in symbols(other):
            return other
    return None
