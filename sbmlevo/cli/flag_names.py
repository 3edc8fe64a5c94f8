"""Rewrites the library's messages for the command line, with flags in place of Python arguments.

For example, "give t_end or keep='runs'" becomes "give --t-end or --keep runs".
"""

import re
from collections.abc import Iterable

_flags: dict[str, str] = {}  # the flags of the running command, by their argument names

_VALUE = r"'[^']*'|\[[^\]]*\]|[-+\w]+(?:\.\d[-+\w]*)?"
# A word that may name an argument, with its value if it has one. A word in a path or a formula
# does not match.
_MENTION = re.compile(
    rf"""
    (?<!\w)'[^'\n]*'(?!\w)                                    # quoted text, which stays as it is
    | (?<![-\w./\\*^(])(?<![-+*/<>=]\ )
      (?P<mark>`?)(?P<name>[a-z]\w*)(?P=mark)
      (?:=(?P<value>{_VALUE}) | \(\{{[^}}]*\}}\))?(?![\w/\\*^]|\.\w)
    """,
    re.VERBOSE,
)
_AS_SUBJECT = re.compile(r" (must|needs|applies|is an option)\b")
# A message may have named both the argument and its flag, and would then repeat the flag.
_SAID_TWICE = re.compile(r"(--[a-z-]+)(?: [^\s()]+)?(?: \((\1\b[^()]*)\)|,? or (\1)(?= \w+=|[.)]))")


def use_flags(arguments: Iterable[str]) -> None:
    """Register the arguments of the running command, which `with_flags` then replaces."""
    _flags.clear()
    _flags.update(
        {name: "--" + name.replace("_", "-") for name in arguments if name not in ("model", "data")}
    )
    if "set" in _flags:
        _flags["with_values"] = "--set"


def with_flags(message: object) -> str:
    """Return a message in which each argument that it names is replaced by its flag.

    Many arguments are also plain words. One counts as named if it has an underscore, is given a
    value as in `keep='runs'`, opens a sentence as in "runs must be", or stands in backticks.
    """
    text = _MENTION.sub(_as_flag, str(message))
    return _SAID_TWICE.sub(lambda match: match[2] or match[3], text)


def _as_flag(match: re.Match[str]) -> str:
    """Return the replacement for one match of `_MENTION`, which may be the match itself."""
    name, value, text = match["name"], match["value"], match.string
    if name not in _flags:
        return match[0]
    flag, before = _flags[name], text[: match.start()]
    if value == "True":
        return flag
    if value:
        value = re.sub(r"'?, '?", ",", value.strip("[]")) if value[0] == "[" else value
        bare = value.strip("'")
        return f"{flag} {value if ' ' in bare else bare}"
    opens = not before or before.endswith((": ", ". "))
    is_named = bool(match["mark"] or "_" in name or text.startswith(f" ({flag}", match.end()))
    return flag if is_named or (opens and _AS_SUBJECT.match(text, match.end())) else match[0]
