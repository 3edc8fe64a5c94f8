"""`sbmlevo evolve`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sbmlevo import checks
from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common
from sbmlevo.cli.common import count_flag, flag
from sbmlevo.errors import OptionError

_LANDSCAPES = {
    "linear": "LinearFitness",
    "alternating": "AlternatingFitness",
    "quenched": "QuenchedFitness",
    "competition": "Competition",
    "smooth-nk": "SmoothNK",
    "paired-nk": "PairedNK",
    "kauffman-nk": "KauffmanNK",
}


def evolve(
    landscape: Annotated[
        str, typer.Argument(metavar="LANDSCAPE", help=", ".join(_LANDSCAPES) + ".")
    ] = "linear",
    epsilon: Annotated[float, flag("X", "The gain in birth rate for one step or bit.")] = 1e-3,
    eta: Annotated[float, flag("X", "Mutations for each birth.")] = 1e-3,
    death: Annotated[float, flag("X", "The death rate.")] = 0.1,
    nu: Annotated[
        float | None, flag("X", "alternating, quenched: the height of the bumps.")
    ] = None,
    capacity: Annotated[
        float | None, flag("X", "competition: the demand that halves growth.")
    ] = None,
    classes: Annotated[int | None, count_flag("Make a line of genotypes finite.")] = None,
    n: Annotated[int | None, flag("N", "NK: the number of loci.")] = None,
    k: Annotated[int | None, flag("N", "kauffman-nk: the loci that each interacts with.")] = None,
    a: Annotated[float | None, flag("X", "paired-nk: the worth of a bit (-1).")] = None,
    b: Annotated[float | None, flag("X", "paired-nk: the worth of its partner (2).")] = None,
    landscape_seed: Annotated[int | None, flag("N", "Fixes a random landscape (0).")] = None,
    population: Annotated[float, flag("N", "The number of founders.")] = 1000,
    dilution: common.DilutionFlag = None,
    passage: common.PassageFlag = None,
    t_end: common.TEnd = None,
    points: common.Points = 101,
    runs: common.Runs = 1,
    seed: common.Seed = None,
    tolerance: Annotated[
        float | None, flag("X", "competition: the change in rates within a step (0.03).")
    ] = None,
    step: Annotated[float | None, flag("X", "competition: a fixed step.")] = None,
    keep: Annotated[
        str,
        typer.Option(
            metavar="runs|summary", help="Keep all genotypes, or only means and diversity."
        ),
    ] = "runs",
    output: Annotated[
        list[Path] | None, flag("FILE", "Save as .csv, .tsv or .nc; repeatable.", "--output", "-o")
    ] = None,
    plot: Annotated[Path | None, flag("FILE", "Draw the travelling wave.")] = None,
    muller: Annotated[Path | None, flag("FILE", "Draw the lineages of the first run.")] = None,
    export: Annotated[
        Path | None, flag("FILE", "Only write a finite landscape, as .xml or .ant.")
    ] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: common.Timeout = None,
    progress: common.Progress = None,
    quiet: common.Quiet = False,
) -> None:
    """Run an evolution experiment on a fitness landscape.

    \b
    Example:
      sbmlevo evolve linear --t-end 1e4 --dilution 1e4,1e3,0.1 -o out.nc --plot wave.png
    """
    from sbmlevo import evolution
    from sbmlevo.evolution.history import EXTENSIONS
    from sbmlevo.formats.delimited import write_table
    from sbmlevo.results.figures import PICTURES, figure_file

    kind = getattr(evolution, _LANDSCAPES[checks.choice("LANDSCAPE", landscape, _LANDSCAPES)])
    flags = {
        "nu": nu,
        "capacity": capacity,
        "classes": classes,
        "n": n,
        "k": k,
        "a": a,
        "b": b,
        "seed": landscape_seed,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    needed = {
        field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(kind)
    }
    for name in flags:
        typed = "--landscape-seed" if name == "seed" else f"--{name}"
        if (name in given and name not in needed) or (needed.get(name) and name not in given):
            raise OptionError(
                f"The landscape '{landscape}' {'takes no' if name in given else 'needs'} {typed}."
            )
    chosen = kind(epsilon=epsilon, eta=eta, death=death, **given)
    if export:
        of_a_run = {
            "dilution": dilution,
            "passage": passage,
            "t-end": t_end,
            "points": None if points == 101 else points,
            "runs": None if runs == 1 else runs,
            "seed": seed,
            "tolerance": tolerance,
            "step": step,
            "keep": None if keep == "runs" else keep,
            "output": output or None,
            "plot": plot,
            "muller": muller,
            "workers": workers,
            "scheduler": scheduler,
            "timeout": timeout,
        }
        if unused := [name for name, value in of_a_run.items() if value is not None]:
            raise OptionError(
                f"--export only writes the landscape, so --{unused[0]} does not apply. Leave it "
                "out, or give it when you run the exported model with sbmlevo simulate."
            )
        chosen.export(export, population)
        common.say(f"Wrote {export}", quiet)
        return
    targets = [check_target(path, EXTENSIONS) for path in output or ()]
    pictures = {
        name: check_target(p, PICTURES)
        for name, p in (("plot", plot), ("plot_muller", muller))
        if p
    }
    if muller and keep != "runs":
        raise OptionError("--muller needs the genotypes, so it needs --keep runs.")
    settings: dict[str, Any] = {
        "population": population,
        "keep": keep,
        "points": points,
        "runs": runs,
        "seed": seed,
    }
    settings |= {
        "dilution": common.dilution_of(dilution, passage),
        "tolerance": tolerance,
        "step": step,
    }
    with common.cluster(scheduler) as executor:
        shown = False if quiet else progress
        history = evolution.evolve(
            chosen,
            t_end,
            workers=workers,
            executor=executor,
            progress=shown,
            timeout=timeout,
            **settings,
        )
    common.say(
        f"Simulated {history._describe()} with seed {history.seed}.", quiet and history.exact
    )
    alive = history.population[:, -1] > 0
    common.say(
        f"The population died out in {(~alive).sum():,} of them.", quiet or bool(alive.all())
    )
    if alive.any():
        common.say(
            f"Wave velocity: {history.velocity[alive].mean():.3g} indices a unit of time.", quiet
        )
    for target in targets:
        history.save(target)
    for name, target in pictures.items():
        with figure_file(target) as figure:
            getattr(history, name)(ax=figure.add_subplot())
    for target in (*targets, *pictures.values()):
        common.say(f"Wrote {target}", quiet)
    if not targets:
        write_table(sys.stdout, [dict(history.to_pandas().items())])
