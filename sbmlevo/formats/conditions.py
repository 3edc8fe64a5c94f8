"""Formulas that users type as options, such as a stop condition."""

import re

import libsbml

from sbmlevo.errors import ModelError, OptionError
from sbmlevo.formats.document import LIBRARY_LOCK
from sbmlevo.formats.mathml import MathReader
from sbmlevo.model.evaluation import fold
from sbmlevo.model.formula import TIME, Formula, symbols
from sbmlevo.model.model import Model

MAX_LENGTH = 20_000

_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(\[\s*\w+\s*\]|[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)?)(\s*\()?"
)
_WORDS = {"and": "&&", "or": "||", "not": "!"}


def read_formula(option: str, text: object, model: Model) -> Formula:
    """A formula of a model's variables, in which ids mean what they mean in `select`."""
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_LENGTH:
        raise OptionError(f"{option} must be a formula such as 'X >= 100', not {text!r:.80}.")
    known = set(model._ids())
    meanings: dict[str, Formula] = {}

    def shield(match: re.Match[str]) -> str:
        """Keep the parser from taking a model's `pi` or `Time` for its own."""
        name = "".join((match[1] or "").split())
        if name in _WORDS and name not in known:
            return _WORDS[name] + (match[2] or "")
        if match[2] or not (name in known or "[" in name or "." in name):
            return match[0]
        key = f"_id{len(meanings)}_"
        meanings[key] = model._observable(name)
        return key

    with LIBRARY_LOCK:
        tree = libsbml.parseL3Formula(_TOKEN.sub(shield, text))
        if tree is None:
            cause = libsbml.getLastParseL3Error().rpartition(": ")[2].strip()
            raise OptionError(f"{option} {text!r:.200} cannot be read: {cause}.")
        reader = MathReader({})
        try:
            formula = reader.read(tree, f"{option} {text!r:.200}")
        except ModelError as error:
            raise OptionError(str(error)) from None
    if reader.saw_rate_of:
        raise OptionError(f"{option} cannot use rateOf: a count that jumps has no rate of change.")
    for name in symbols(formula).keys() - meanings.keys() - {TIME}:
        model._id_in(name)
    return fold(formula, {**meanings, TIME: TIME})
