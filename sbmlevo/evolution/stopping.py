"""The stop condition of an experiment, as a formula of sums over its classes."""

import math
import re
from collections import Counter
from typing import Any

from sbmlevo.errors import OptionError, unknown_id
from sbmlevo.evolution.landscape import BaseLandscape
from sbmlevo.model.dilution import Dilution, Regrowth
from sbmlevo.model.formula import COMPARISONS, Formula, add, rewrite, substitute, symbols

POPULATION, TRANSFERS = "population", "transfers"
OTHERS = "others"  # the individuals whose genotype the condition does not name
COUNT = "count_"  # and the genotype
MEANS = ("mean_fitness", "mean_index")

_COUNT = re.compile(r"""\bcount\s*\(\s*(?:"([^"]*)"|'([^']*)'|([^()]*?))\s*\)""")
_ROUND_OFF = 2.0**-50


def parts_of(mean: str) -> tuple[str, str, str]:
    """A mean is a centre, plus the sum of what lies above that, less the sum of what lies below,
    over the population. Unlike a plain quotient, this has narrow bounds while all grow alike."""
    return f"{mean} centre", f"{mean} above", f"{mean} below"


def read_until(text: object, landscape: BaseLandscape, dilution: Dilution | None) -> Formula:
    """The formula of the option `until`."""
    from sbmlevo.formats.typed_formulas import parse_formula  # which loads libsbml

    meanings: dict[str, Formula] = {name: name for name in (POPULATION, *MEANS)}
    if isinstance(dilution, Regrowth):
        meanings[TRANSFERS] = TRANSFERS
        meanings["generations"] = "*", TRANSFERS, math.log2(dilution.factor)
    offered = ["time", *meanings, "count(genotype)"]

    def as_id(match: re.Match[str]) -> str:
        name = f"{COUNT}{landscape._typed(match[1] or match[2] or match[3] or '')}"
        meanings[name] = name
        return f" {name} "

    def meaning(name: str) -> Formula:
        if name in (TRANSFERS, "generations") and name not in meanings:
            raise OptionError(f"until can read '{name}' only if the dilution is a Regrowth.")
        if name not in meanings:
            raise unknown_id(name, offered, "An experiment")
        return meanings[name]

    plain = _COUNT.sub(as_id, text) if isinstance(text, str) else text
    try:
        formula = parse_formula("until", plain, meanings, meaning)
    except OptionError as error:
        error.args = (str(error).replace(f"{plain!r:.200}", f"{text!r:.200}"),)
        raise
    counts = [name for name in symbols(formula) if name.startswith(COUNT)]
    formula = rewrite(formula, lambda node: _sharpened(node, counts))
    return substitute(formula, {mean: _mean(*parts_of(mean)) for mean in MEANS})


def _mean(centre: str, above: str, below: str) -> Formula:
    return "+", centre, ("/", ("+", above, ("neg", below)), POPULATION)


def _sharpened(node: tuple[Any, ...], counts: list[str]) -> Formula:
    """A comparison with the same value, whose bounds are narrower.

    Intervals do not see that a count is a part of the population, so `count(1) == population`
    would be in doubt whenever the population can change by as many as the others are.
    """
    if node[0] not in COMPARISONS:
        return node
    read = symbols(node)
    if read.keys() & set(MEANS):  # which have no value after extinction
        return "and", (">", POPULATION, 0.0), node
    if POPULATION not in read or not read.keys() & set(counts):
        return node
    op, left, right = node
    if _is_share(left) or _is_share(right):
        left, right = (x[1] if _is_share(x) else ("*", x, POPULATION) for x in (left, right))
    try:
        weights = _linear(("+", left, ("neg", right)))
    except ValueError:
        return node
    noise = _ROUND_OFF * sum(abs(weight) for name, weight in weights.items() if name)
    weights.update(dict.fromkeys([*counts, OTHERS], weights.pop(POPULATION, 0.0)))
    excess = add(("*", weight, name or 1.0) for name, weight in weights.items() if weight)
    is_clear = ">", ("abs", excess), ("*", noise, POPULATION)
    return "piecewise", (op, excess, 0.0), ("and", (">", POPULATION, 0.0), is_clear), node


def _is_share(formula: Any) -> bool:
    return isinstance(formula, tuple) and formula[0] == "/" and formula[2] == POPULATION


def _linear(formula: Formula) -> Any:
    """The weight of each id, and under "" the constant. ValueError if it is not linear."""
    if not isinstance(formula, tuple):
        return Counter({formula: 1.0} if isinstance(formula, str) else {"": formula})
    op, *parts = formula
    total: Any = Counter()
    if op == "+":
        for part in parts:
            total.update(_linear(part))
        return total
    if op == "/" and isinstance(parts[1], float) and parts[1]:
        op, parts = "*", [parts[0], 1 / parts[1]]
    if op not in ("*", "neg"):
        raise ValueError(op)
    (varying,) = [part for part in parts if not isinstance(part, float)] or [1.0]
    factor = math.prod(part for part in parts if isinstance(part, float)) * (op != "neg" or -1)
    return Counter({name: factor * weight for name, weight in _linear(varying).items()})
