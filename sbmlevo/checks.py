"""Checks of the numbers and names that users pass, worded once for every entry point."""

import math
import numbers
from collections.abc import Collection

from sbmlevo.errors import OptionError, listing


def real(
    name: str,
    value: object,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within the given limits."""
    if isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool):
        number = float(value)
        if least <= number <= most and above < number < below:
            return number
    limits = {"at least": least, "above": above, "at most": most, "below": below}
    wanted = " and ".join(f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x))
    raise OptionError(
        f"{name} must be a finite number{', ' * bool(wanted)}{wanted}, not {value!r}."
    )


def whole(name: str, value: object, *, least: int = 0, most: float = 2**53) -> int:
    """A whole number within the given limits; 1e6 counts as one."""
    if isinstance(value, (int, numbers.Real)) and not isinstance(value, bool):
        number = int(value) if isinstance(value, (int, numbers.Integral)) else float(value)
        if number % 1 == 0 and number >= least:
            if number > most:
                raise OptionError(f"{name} must be at most {most:,}, not {value!r}.")
            return int(number)
    raise OptionError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    raise OptionError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")
