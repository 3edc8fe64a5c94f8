"""`sbmlevo evolve`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sbmlevo import checks
from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, options
from sbmlevo.cli.options import count_flag, flag, output_flag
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
    *,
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
    course: options.Course,
    tolerance: Annotated[
        float | None, flag("X", "competition: the change in rates within a step (0.03).")
    ] = None,
    step: Annotated[float | None, flag("X", "competition: a fixed step.")] = None,
    keep: Annotated[
        str, flag("runs|summary", "Keep all genotypes, or only means and diversity.")
    ] = "runs",
    output: Annotated[
        list[Path] | None, output_flag("Save as .csv, .tsv or .nc; repeatable.")
    ] = None,
    plot: Annotated[Path | None, flag("FILE", "Draw the travelling wave.")] = None,
    muller: Annotated[Path | None, flag("FILE", "Draw the lineages of the first run.")] = None,
    export: Annotated[
        Path | None, flag("FILE", "Only write a finite landscape, as .xml or .ant.")
    ] = None,
    execution: options.Execution,
    quiet: options.Quiet = False,
) -> None:
    """Run an evolution experiment on a fitness landscape.

    \b
    Example:
      sbmlevo evolve linear --t-end 1e4 --dilution 1e4,1e3,0.1 -o out.nc --plot wave.png
    """
    from sbmlevo import evolution
    from sbmlevo.evolution.history import EXTENSIONS, describe
    from sbmlevo.formats.delimited import write_table
    from sbmlevo.results.figures import PICTURES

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
            "tolerance": tolerance,
            "step": step,
            "keep": None if keep == "runs" else keep,
            "output": output or None,
            "plot": plot,
            "muller": muller,
        }
        unused = options.changed(course) + [n for n, x in of_a_run.items() if x is not None]
        unused += [name for name in options.changed(execution) if name != "progress"]
        if unused:
            typed = unused[0].replace("_", "-")
            raise OptionError(
                f"--export only writes the landscape, so --{typed} does not apply. Leave it "
                "out, or give it when you run the exported model with sbmlevo simulate."
            )
        chosen.export(export, population)
        common.say(f"Wrote {export}", quiet)
        return
    targets = [check_target(path, EXTENSIONS) for path in output or ()]
    plot, muller = (path and check_target(path, PICTURES) for path in (plot, muller))
    if muller and keep != "runs":
        raise OptionError("--muller needs the genotypes, so it needs --keep runs.")
    settings: dict[str, Any] = {"population": population, "keep": keep, "step": step}
    settings |= course.keywords()
    with execution.keywords(quiet) as how:
        history = evolution.evolve(chosen, tolerance=tolerance, **settings, **how)
    common.say(f"Simulated {describe(history)} with seed {history.seed}.", quiet and history.exact)
    alive = history.population[:, -1] > 0
    common.say(
        f"The population died out in {(~alive).sum():,} of them.", quiet or bool(alive.all())
    )
    if alive.any():
        common.say(
            f"Wave velocity: {history.velocity[alive].mean():.3g} indices a unit of time.", quiet
        )
    common.save(history, targets, quiet)
    common.draw(history.plot, plot, quiet)
    common.draw(history.plot_muller, muller, quiet)
    if not targets:
        write_table(sys.stdout, [dict(history.to_pandas().items())])
