"""`sbmlevo retrodict`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common
from sbmlevo.cli.common import count_flag, flag


def retrodict(
    model: common.ModelPath,
    observed: Annotated[
        list[str],
        flag("ID=COUNT,...", "The present count of every species.", "--observed", "--observe"),
    ],
    times: Annotated[str, flag("T1,T2,...", "How far back to look.")],
    samples: Annotated[int, count_flag("Trajectories in all.")] = 80_000,
    pools: Annotated[int | None, count_flag("Independent pools that they form (40).")] = None,
    resampling: Annotated[
        str, flag("explicit|implicit", "How a pool keeps its size.")
    ] = "explicit",
    prior: Annotated[
        str | None, flag("FORMULA", "The weight of an earlier state; uniform by default.")
    ] = None,
    method: Annotated[
        str, flag("NAME", "simulation, or master-equation for few states.")
    ] = "simulation",
    seed: common.Seed = None,
    settings: common.Settings = None,
    system_size: common.SystemSize = "1",
    combinatorial: common.Combinatorial = False,
    output: Annotated[
        list[Path] | None,
        flag("FILE", "Save the samples as .csv, .tsv or .nc; repeatable.", "--output", "-o"),
    ] = None,
    plot: common.Plot = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: common.Timeout = None,
    progress: common.Progress = None,
    quiet: common.Quiet = False,
) -> None:
    """Infer earlier states from the present one.

    Prints their means and 95% intervals.

    \b
    Example:
      sbmlevo retrodict decay.xml --observed X=1 --times 1,3 --plot past.png
    """
    from sbmlevo.formats.delimited import write_table
    from sbmlevo.results.figures import PICTURES, figure_file
    from sbmlevo.retrodiction import retrodict as analysis
    from sbmlevo.retrodiction.past import EXTENSIONS

    loaded = common.load_model(model, system_size, combinatorial, settings)
    inputs = common.protected(model, loaded)
    targets = [check_target(path, EXTENSIONS, inputs) for path in output or ()]
    plot = plot and check_target(plot, PICTURES, inputs)
    counts: Any = common.assignments("--observed", observed)
    given: dict[str, Any] = {
        "samples": samples,
        "pools": pools,
        "resampling": resampling,
        "prior": prior,
        "method": method,
    }
    given |= {
        "seed": seed,
        "workers": workers,
        "timeout": timeout,
        "progress": False if quiet else progress,
    }
    back = [common.number("--times", word) for word in common.words([times])]
    with common.cluster(scheduler) as executor:
        past = analysis.retrodict(loaded, counts, times=back, executor=executor, **given)
    common.say(
        f"Retrodicted: {past._describe()}" + ("." if past.seed is None else f", seed {past.seed}."),
        quiet,
    )
    parts = [
        {"time": past.time, "species": [name] * len(past.time), "mean": past.mean(name)}
        | {"standard_error": past.standard_error(name), "std": past.std(name)}
        | dict(zip(("lower", "upper"), past.interval(name).T, strict=True))
        | {"log_likelihood": past.log_likelihood}
        for name in past.names
    ]
    for target in targets:
        past.save(target)
    if plot:
        with figure_file(plot) as figure:
            past.plot(ax=figure.add_subplot())
    for target in filter(None, (*targets, plot)):
        common.say(f"Wrote {target}", quiet)
    write_table(sys.stdout, parts)
