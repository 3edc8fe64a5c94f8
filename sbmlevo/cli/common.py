"""Reading what was typed, and writing output."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbmlevo.errors import OptionError, SbmlevoError

if TYPE_CHECKING:
    from sbmlevo.model.model import Model


def printable(text: object) -> str:
    """Text without the control characters that a model's names could send to a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(message: object, quiet: bool = False) -> None:
    """Print a message, which is not data."""
    if not quiet:
        print(printable(message), file=sys.stderr)


def print_json(data: Any) -> None:
    """Print data as strict JSON."""
    print(json.dumps(data, indent=2, allow_nan=False))


def print_rows(rows: Iterable[Iterable[object]], indent: str = "") -> None:
    """Print text in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            indent
            + "  ".join(c.ljust(width) for c, width in zip(row, widths, strict=True)).rstrip()
        )


def number(flag: str, text: str) -> float:
    """A number that was typed."""
    try:
        return float(text)
    except ValueError:
        raise OptionError(f"{flag} needs a number, not '{text}'.") from None


def words(texts: Iterable[str] | None) -> list[str]:
    """The items of a flag that may be repeated, or given a list with commas."""
    return [word.strip() for text in texts or () for word in text.split(",") if word.strip()]


def numbers(flag: str, text: str | None) -> list[float]:
    """The numbers in a list with commas."""
    return [number(flag, word) for word in words([text or ""])]


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, float]:
    """The values in `ID=VALUE` items."""
    values = {}
    for word in words(texts):
        name, equals, value = word.partition("=")
        if not equals:
            raise OptionError(f"{flag} needs ID=VALUE, as in {flag} k=0.5, not '{word}'.")
        values[name.strip()] = number(f"{flag} {name}", value)
    return values


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at an address, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SbmlevoError("--scheduler needs Dask: install sbmlevo's extra 'dask'.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SbmlevoError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def source_of(path: str) -> Path | bytes:
    """A model's file, or all of standard input."""
    from sbmlevo.formats.decoding import read_limited

    return read_limited(sys.stdin.buffer) if path == "-" else Path(path)


def protected(path: str, model: "Model | None" = None) -> list[str]:
    """The files that no output may replace: the one named or piped in, and those it pulls in."""
    from sbmlevo.model.model import network_of

    return [
        "/dev/stdin" if path == "-" else path,
        *(network_of(model).definition.files if model else ()),
    ]


def save(result: Any, targets: Iterable[Path], quiet: bool) -> None:
    """Save a result, and say where."""
    for target in targets:
        result.save(target)
        say(f"Wrote {target}", quiet)


def draw(plot: Callable[..., object], target: Path | None, quiet: bool) -> None:
    """Write a plot, if a file was named for it."""
    from sbmlevo.results.figures import figure_file

    if target:
        with figure_file(target) as figure:
            plot(ax=figure.add_subplot())
        say(f"Wrote {target}", quiet)
