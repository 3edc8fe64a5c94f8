"""The entry point: it registers the commands, and turns errors into messages and exit codes."""

import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from sbmlevo.cli.common import say
from sbmlevo.cli.compile import compile
from sbmlevo.cli.convert import convert
from sbmlevo.cli.evolve import evolve
from sbmlevo.cli.examples import examples
from sbmlevo.cli.fit import FitCommand, fit
from sbmlevo.cli.fixation import fixation
from sbmlevo.cli.flag_names import with_flags
from sbmlevo.cli.inspect import inspect
from sbmlevo.cli.options import with_groups
from sbmlevo.cli.retrodict import retrodict
from sbmlevo.cli.run import run
from sbmlevo.cli.simulate import simulate
from sbmlevo.cli.sweep import sweep
from sbmlevo.errors import OptionError, SbmlevoError
from sbmlevo.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_ANALYSES = simulate, inspect, convert, sweep, run, fit, evolve, fixation, retrodict
for _command in (*_ANALYSES, examples, compile):
    app.command(cls=FitCommand if _command is fit else None)(with_groups(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sbmlevo {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Stochastic simulation of SBML and Antimony models.

    Data goes to standard output or to -o, and messages to standard error. The exit status is 1
    if a model or a run fails, and 2 if the call is wrong.
    """


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    say(f"Warning: {with_flags(message)}")


def main() -> None:
    """Run the command line."""
    warnings.showwarning = _show_warning
    # Exiting by an exception lets a half-written output file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        app(prog_name="sbmlevo")
    except SbmlevoError as error:
        say(f"Error: {with_flags(error)}")
        sys.exit(2 if isinstance(error, OptionError) else 1)
    except (MemoryError, OSError) as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what is still buffered cannot be written
        say(f"Error: {getattr(error, 'strerror', None) or 'There is not enough memory'}.")
        sys.exit(1)
