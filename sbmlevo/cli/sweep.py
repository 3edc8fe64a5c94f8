"""`sbmlevo sweep`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, simulate
from sbmlevo.errors import OptionError
from sbmlevo.model.dilution import as_saved


def sweep(
    model: common.ModelPath,
    vary: Annotated[
        list[str], typer.Option(metavar="ID=V1,V2,...", help="An axis of the grid; repeatable.")
    ],
    t_end: common.TEnd = None,
    points: common.Points = 101,
    times: simulate.Times = None,
    runs: common.Runs = 1,
    seed: common.Seed = None,
    settings: common.Settings = None,
    system_size: common.SystemSize = "1",
    combinatorial: common.Combinatorial = False,
    method: simulate.Method = "auto",
    tolerance: common.Tolerances = None,
    step: simulate.Step = None,
    critical: simulate.Critical = None,
    select: simulate.Select = None,
    until: common.Until = None,
    dilution: common.DilutionFlag = None,
    passage: common.PassageFlag = None,
    keep: simulate.Keep = "runs",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save as .csv, .tsv or .nc."),
    ] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: common.Timeout = None,
    progress: common.Progress = None,
    quiet: common.Quiet = False,
) -> None:
    """Simulate a grid of parameters or initial counts.

    \b
    Example:
      sbmlevo sweep growth.xml --vary u=1e-8,1e-7 --t-end 12 --runs 100 -o out.nc
    """
    from sbmlevo.formats.delimited import DELIMITERS, save_table, write_table
    from sbmlevo.formats.netcdf import write_dataset
    from sbmlevo.results.provenance import model_facts
    from sbmlevo.simulation import sweeps

    grid = {}
    for axis in vary:
        name, equals, values = axis.partition("=")
        if not equals:
            raise OptionError(f"--vary needs ID=V1,V2,..., as in --vary k=1,2,5, not '{axis}'.")
        if name.strip() in grid:
            raise OptionError(f"--vary names '{name}' twice. Give all of its values in one list.")
        grid[name.strip()] = [common.number(f"--vary {name}", v) for v in common.words([values])]
    loaded = common.load_model(model, system_size, combinatorial, settings)
    target = None
    if output and str(output) != "-":
        target = check_target(output, [*DELIMITERS, ".nc"], common.protected(model, loaded))
    given: dict[str, Any] = simulate.plan_options(
        points, times, method, tolerance, step, critical, select, until
    )
    given |= {"t_end": t_end, "runs": runs, "keep": keep}
    if protocol := common.dilution_of(dilution, passage):
        given["dilution"] = as_saved(protocol)
    with common.cluster(scheduler) as executor:
        shown = False if quiet else progress
        data = sweeps.sweep(
            loaded,
            grid,
            seed=seed,
            workers=workers,
            executor=executor,
            progress=shown,
            timeout=timeout,
            **given,
        )
    quality = "exact" if data.attrs["exact"] else "approximate"
    common.say(
        f"Simulated the sweep ({quality}) with seed {data.attrs['seed']}.",
        quiet and quality == "exact",
    )
    if target and target.suffix.lower() == ".nc":
        given |= {"grid": grid, "seed": int(data.attrs["seed"])}
        write_dataset(data, target, "sweep", {"options": given} | model_facts(loaded))
    elif target:
        save_table(target, [sweeps.sweep_table(data)])
    else:
        write_table(sys.stdout, [sweeps.sweep_table(data)])
    common.say(f"Wrote {target}", quiet or not target)
