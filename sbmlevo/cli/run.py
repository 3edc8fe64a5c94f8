"""`sbmlevo run`."""

from pathlib import Path
from typing import Annotated

import typer

from sbmlevo.cli import common


def run(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A SED-ML file or a COMBINE archive.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where reports and plots go.")
    ] = Path(),
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Use this seed, not the file's.")
    ] = None,
    system_size: common.SystemSize = "1",
    combinatorial: common.Combinatorial = False,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: common.Timeout = None,
    progress: common.Progress = None,
    quiet: common.Quiet = False,
) -> None:
    """Execute SED-ML, and write its reports and plots."""
    from sbmlevo.sedml.execution import run_file
    from sbmlevo.simulation.pool import Pool

    with common.cluster(scheduler) as executor:
        run_file(
            file,
            output,
            lambda line: common.say(line, quiet and "approximate" not in line),
            system_size=common.system_size_of(system_size),
            combinatorial=combinatorial,
            seed=seed,
            pool=Pool(workers, executor),
            progress=False if quiet else progress,
            timeout=timeout,
        )
