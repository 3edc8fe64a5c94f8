"""`sbmlevo sweep`."""

import sys
from pathlib import Path
from typing import Annotated

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, options
from sbmlevo.cli.options import flag, output_flag
from sbmlevo.errors import OptionError
from sbmlevo.methods.registry import ODE
from sbmlevo.model.dilution import as_saved


def sweep(
    *,
    model: options.ModelPath,
    vary: Annotated[list[str], flag("ID=V1,V2,...", "An axis of the grid; repeatable.")],
    simulation: options.Simulation,
    loading: options.Loading,
    output: Annotated[Path | None, output_flag("Save as .csv, .tsv or .nc.")] = None,
    execution: options.Execution,
    quiet: options.Quiet = False,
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
        grid[name.strip()] = common.numbers(f"--vary {name}", values)
    loaded = loading.model(model, simulation.method)
    target = None
    if output and str(output) != "-":
        target = check_target(output, [*DELIMITERS, ".nc"], common.protected(model, loaded))
    given = simulation.keywords()
    if protocol := given.pop("dilution"):
        given["dilution"] = as_saved(protocol)
    with execution.keywords(quiet) as how:
        data = sweeps.sweep(loaded, grid, **given, **how)
    quality = "exact" if data.attrs["exact"] else "approximate"
    if simulation.method == ODE.name:
        quality = "deterministic"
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
