"""`sbmlevo simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common
from sbmlevo.methods.registry import METHODS

Method = Annotated[
    str,
    typer.Option(
        metavar="NAME", help=f"auto, or one of {', '.join(METHODS)}; the last three approximate."
    ),
]
Times = Annotated[
    str | None,
    typer.Option(
        metavar="T1,T2,...|events", help="Other output times, or every firing of one run."
    ),
]
Select = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ID,...", help="What to record; all species by default. [X] is a concentration."
    ),
]
Keep = Annotated[
    str,
    typer.Option(
        metavar="runs|summary", help="Keep all runs, or only means and standard deviations."
    ),
]
Step = Annotated[
    float | None, typer.Option(metavar="DT", help="A fixed step for tau-leap or bnb-leap.")
]
Critical = Annotated[
    int | None,
    typer.Option(metavar="N", help="tau-leap fires singly what N firings could exhaust (10)."),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Save as .csv, .tsv, .nc or .omex, or the final state as .xml or .ant; repeatable.",
    ),
]


def plan_options(
    points: int,
    times: str | None,
    method: str,
    tolerance: list[str] | None,
    step: float | None,
    critical: int | None,
    select: list[str] | None,
    until: str | None,
) -> dict[str, Any]:
    """The options of `simulate` that some flags stand for."""
    listed = times not in (None, "events")
    return {
        "points": points,
        "times": [common.number("--times", t) for t in common.words([times or ""])]
        if listed
        else times,
        "method": method,
        "tolerance": common.tolerance_of(tolerance),
        "step": step,
        "critical": critical,
        "select": common.words(select) or None,
        "until": until,
    }


def simulate(
    model: common.ModelPath,
    t_end: common.TEnd = None,
    points: common.Points = 101,
    times: Times = None,
    runs: common.Runs = 1,
    seed: common.Seed = None,
    settings: common.Settings = None,
    system_size: common.SystemSize = "1",
    combinatorial: common.Combinatorial = False,
    method: Method = "auto",
    tolerance: common.Tolerances = None,
    step: Step = None,
    critical: Critical = None,
    select: Select = None,
    until: common.Until = None,
    dilution: common.DilutionFlag = None,
    passage: common.PassageFlag = None,
    keep: Keep = "runs",
    output: Outputs = None,
    plot: common.Plot = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: common.Timeout = None,
    progress: common.Progress = None,
    quiet: common.Quiet = False,
) -> None:
    """Simulate a model, and print or save a table of the runs.

    \b
    Example:
      sbmlevo simulate growth.xml --t-end 12 --runs 1000 -o out.csv --plot out.png
    """
    from sbmlevo.formats.conversion import MODEL_FORMATS
    from sbmlevo.formats.delimited import write_table
    from sbmlevo.formats.files import about
    from sbmlevo.results.figures import PICTURES, figure_file
    from sbmlevo.results.saving import EXTENSIONS, table_parts
    from sbmlevo.simulation.plan import make_plan
    from sbmlevo.simulation.pool import Pool
    from sbmlevo.simulation.simulate import execute

    loaded = common.load_model(model, system_size, combinatorial, settings)
    inputs = common.protected(model, loaded)
    targets = [check_target(path, EXTENSIONS, inputs) for path in output or () if str(path) != "-"]
    plot = plot and check_target(plot, PICTURES, inputs)
    with about(None if model == "-" else model):
        plan = make_plan(
            loaded,
            t_end,
            dilution=common.dilution_of(dilution, passage),
            **plan_options(points, times, method, tolerance, step, critical, select, until),
        )
    common.say(plan.classification, quiet or not plan.classification)
    with common.cluster(scheduler) as executor:
        result = execute(
            plan, runs, seed, keep, Pool(workers, executor), False if quiet else progress, timeout
        )
    common.say(f"Simulated {result._describe()} with seed {result.seed}.", quiet and plan.exact)
    for target in targets:
        result.save(target)
        one_of_many = target.suffix.lower() in MODEL_FORMATS and result.runs > 1
        common.say(f"Wrote {target}{', in the final state of run 0' * one_of_many}", quiet)
    if plot:
        with figure_file(plot) as figure:
            result.plot(ax=figure.add_subplot())
        common.say(f"Wrote {plot}", quiet)
    if len(targets) < len(output or "-"):  # last, since a closed pipe ends the command
        write_table(sys.stdout, table_parts(result))
