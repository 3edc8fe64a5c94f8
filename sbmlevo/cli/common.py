"""The arguments and the output that several commands have."""

import json
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbmlevo.errors import OptionError, SbmlevoError, SbmlevoWarning
from sbmlevo.model.dilution import Dilution, Passage, SerialDilution
from sbmlevo.model.model import network_of

if TYPE_CHECKING:
    from sbmlevo.model.model import Model


def flag(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


def count_flag(text: str, *names: str) -> Any:
    """An option that takes a whole number, which may be written as 1e6."""
    return typer.Option(*names, metavar="N", help=text, parser=_count)


def _count(text: str) -> int:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"'{text}' is not a whole number.")


ModelPath = Annotated[
    str, typer.Argument(metavar="MODEL", help="An SBML or Antimony file, or - for standard input.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="ID=VALUE", help="Change a parameter or an initial count; repeatable."
    ),
]
SystemSize = Annotated[
    str,
    typer.Option(
        metavar="N|units", help="Individuals in one unit of substance; 'units' asks the model."
    ),
]
Combinatorial = Annotated[
    bool,
    typer.Option("--combinatorial", help="Read k*A^2 in '2 A => ...' as k*A*(A - 1), like COPASI."),
]
TEnd = Annotated[float | None, typer.Option(metavar="T", help="The end of each run.")]
Points = Annotated[int, count_flag("Evenly spaced output times, with both ends.")]
Runs = Annotated[int, count_flag("Independent runs.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Repeats a result; fresh by default.")]
Tolerances = Annotated[
    list[str] | None,
    typer.Option(
        metavar="X|ID=X",
        help="Allow an approximation: the relative change in a rate that may go unnoticed. "
        "For lazy-sdm, also species by species.",
    ),
]
Until = Annotated[
    str | None,
    typer.Option(metavar="CONDITION", help="Stop each run when this holds, as in 'M >= 1000'."),
]
DilutionFlag = Annotated[
    str | None,
    typer.Option(
        metavar="LIMIT,TARGET,INTERVAL",
        help="At each interval, thin a population that is above the limit to the target.",
    ),
]
PassageFlag = Annotated[
    str | None,
    typer.Option(metavar="FACTOR,INTERVAL", help="At each interval, dilute by the factor."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads; all usable cores by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the runs on this Dask cluster.")
]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="Give up after this long.")]
Progress = Annotated[
    bool | None,
    typer.Option("--progress/--no-progress", help="Show progress; by default, at a terminal."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw a picture: .png, .pdf or .svg.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only data, warnings and errors.")]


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


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, float]:
    """The values in `ID=VALUE` items."""
    values = {}
    for word in words(texts):
        name, equals, value = word.partition("=")
        if not equals:
            raise OptionError(f"{flag} needs ID=VALUE, as in {flag} k=0.5, not '{word}'.")
        values[name.strip()] = number(f"{flag} {name}", value)
    return values


def tolerance_of(texts: list[str] | None) -> float | dict[str, float] | None:
    """One tolerance, or one for each species."""
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return number("--tolerance", texts[0])
    return assignments("--tolerance", texts)


def dilution_of(dilution: str | None, passage: str | None) -> Dilution | None:
    """The protocol that one of two flags describes."""
    if dilution and not passage and len(parts := words([dilution])) == 3:
        limit, target, interval = (number("--dilution", part) for part in parts)
        return SerialDilution(limit, target, interval=interval)
    if passage and not dilution and len(parts := words([passage])) == 2:
        factor, interval = (number("--passage", part) for part in parts)
        return Passage(factor, interval=interval)
    if dilution or passage:
        raise OptionError(
            "Give either --dilution LIMIT,TARGET,INTERVAL or --passage FACTOR,INTERVAL."
        )
    return None


def system_size_of(text: str) -> float | str:
    """A number, or 'units'."""
    return text if text == "units" else number("--system-size", text)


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
    return [
        "/dev/stdin" if path == "-" else path,
        *(network_of(model).definition.files if model else ()),
    ]


def load_model(
    path: str, system_size: str, combinatorial: bool, settings: list[str] | None
) -> "Model":
    """The model that the common arguments describe."""
    from sbmlevo.formats.sources import load

    values = assignments("--set", settings)
    with warnings.catch_warnings():
        # --set may mend these.
        warnings.filterwarnings("ignore", "Initial amounts were rounded|The model comes from")
        model = load(
            source_of(path), system_size=system_size_of(system_size), combinatorial=combinatorial
        )
        model = model.with_values(values) if values else model
    if message := network_of(model).scale_warning():
        warnings.warn(message, SbmlevoWarning, stacklevel=2)
    return model


def source_to_convert(path: str, system_size: str, combinatorial: bool) -> "Path | bytes | Model":
    """A file as it is, which need not be one that can be simulated, unless its laws change."""
    return load_model(path, system_size, True, None) if combinatorial else source_of(path)
