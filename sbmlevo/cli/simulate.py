"""The command `sbmlevo simulate`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, options, summaries
from sbmlevo.cli.options import flag, output_flag, switch
from sbmlevo.cli.questions import QuestionOptions
from sbmlevo.cli.trees import TreeOptions
from sbmlevo.errors import OptionError


def simulate(
    *,
    model: options.ModelPath,
    simulation: options.SimulationOptions,
    model_options: options.ModelOptions,
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Save the result in place of printing it: as a table (.csv, .tsv), with the model and "
            "options (.nc, .omex), or as the model in the final state of the first run (.xml, "
            ".ant). - prints the table too. It may be repeated."
        ),
    ] = None,
    questions: QuestionOptions,
    trees: TreeOptions,
    plot: options.Plot = None,
    plot_ode: Annotated[
        bool,
        switch("--plot-ode", "In --plot, draw the solution of the rate equations over the runs."),
    ] = False,
    histogram: Annotated[
        str | None,
        flag(
            "ID|stop_time",
            "In --plot, draw a histogram of this id at the end of the runs, or of their stop "
            "times, in place of the time course.",
        ),
    ] = None,
    execution: options.ExecutionOptions,
    quiet: options.Quiet = False,
) -> None:
    """Simulate a model, and print or save a table of the runs.

    The table has a row for each output time of each run, and a column for each species. The method,
    the seed and, with --until, the number of runs that stopped go to standard error.

    \b
    Examples:
      sbmlevo simulate growth.xml --t-end 12 --runs 1000 -o out.csv --plot out.png
      sbmlevo simulate growth.xml --t-end 50 --runs 1000 --until "S + R >= 1e6" \\
          --where stopped --probability "R > 0"
    """
    from sbmlevo.execution.scheduler import Scheduler
    from sbmlevo.formats.conversion import MODEL_FORMATS
    from sbmlevo.formats.delimited import write_table
    from sbmlevo.formats.files import about
    from sbmlevo.results.data import describe
    from sbmlevo.results.saving import EXTENSIONS, table_parts
    from sbmlevo.routing.router import classification
    from sbmlevo.simulation.options import Options, checked_tolerance
    from sbmlevo.simulation.plan import make_plan
    from sbmlevo.simulation.simulate import execute

    if plot_ode and not plot:
        raise OptionError("--plot-ode needs a picture to draw in: add --plot FILE.")
    if histogram is not None and not plot:
        raise OptionError("--histogram needs a picture to draw in: add --plot FILE.")
    if histogram is not None and plot_ode:
        raise OptionError("--plot-ode draws over a time course, which --histogram replaces.")
    loaded = model_options.model(model, simulation.method)
    inputs = common.input_files(model, loaded)
    targets = [check_target(path, EXTENSIONS, inputs) for path in output or () if str(path) != "-"]
    plot = common.plot_target(plot, inputs)
    trees.check(inputs)
    with about(None if model == "-" else model):
        given = simulation.keywords()
        runs, seed, keep = (given.pop(name) for name in ("runs", "seed", "keep"))
        plan = make_plan(loaded, Options(**given, sample=trees.sample))
    questions.check(plan, runs, keep)
    if histogram is not None:
        summaries.check_histogram(histogram, plan, keep)
    if plan.is_chosen and not quiet:
        context = plan.routing_context()
        context.options = checked_tolerance(loaded, given.get("tolerance"))  # as it was asked for
        common.say(classification(context), quiet)
    with execution.keywords(quiet) as resources:
        scheduler = Scheduler(resources.pop("workers"), resources.pop("executor"))
        result, _ = execute(plan, runs, seed, keep, scheduler, **resources)
    # Even --quiet does not hide that a method is approximate.
    common.say(f"Simulated {describe(result)} with seed {result.seed}.", quiet and plan.exact)
    if result.stop_time is not None:
        common.say(summaries.stop_time_line(result.stop_time, plan.t_end), quiet)
    result = questions.chosen(result, quiet)
    for target in targets:
        result.save(target)
        one_of_many = target.suffix.lower() in MODEL_FORMATS and result.runs > 1
        first = "the first run that was kept" if questions.where else "run 0"
        note = f", in the final state of {first}" if one_of_many else ""
        common.say(f"Wrote {target}{note}", quiet)
    trees.write(result, quiet)
    if histogram is None:
        common.draw(partial(result.plot, ode=plot_ode), plot, quiet)
    else:
        common.draw(partial(result.plot_distribution, histogram), plot, quiet)
    # The table is printed for "-o -", or if neither a file nor a probability was asked for.
    prints_table = (
        len(targets) < len(output) if output else not (questions.probability or trees.tree)
    )
    questions.print_probabilities(result, prints_table)
    if prints_table:  # last, since a closed pipe ends the command
        write_table(sys.stdout, table_parts(result))
