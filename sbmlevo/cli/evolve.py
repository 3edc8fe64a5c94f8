"""The command `sbmlevo evolve`."""

import inspect
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from sbmlevo import checks
from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, options, summaries
from sbmlevo.cli.options import count_flag, flag, output_flag
from sbmlevo.cli.questions import QuestionOptions
from sbmlevo.cli.trees import TreeOptions
from sbmlevo.errors import OptionError, listing

_LANDSCAPES = {
    "linear": "LinearFitness",
    "alternating": "AlternatingFitness",
    "quenched": "QuenchedFitness",
    "competition": "Competition",
    "smooth-nk": "SmoothNK",
    "paired-nk": "PairedNK",
    "kauffman-nk": "KauffmanNK",
    "table": "TableFitness",
    "random-effects": "RandomEffects",
}
_FLAGS = {"seed": "--landscape-seed", "source": "--table"}  # for arguments named unlike their flags


def evolve(
    *,
    ctx: typer.Context,
    landscape: Annotated[
        str,
        typer.Argument(metavar="LANDSCAPE", help="One of those above, or the file of a table."),
    ] = "linear",
    epsilon: Annotated[
        float,
        flag(
            "X",
            "The gain in birth rate from one genotype of a line to the next, or for one locus of "
            "an NK landscape.",
        ),
    ] = 1e-3,
    eta: Annotated[
        float,
        flag(
            "X",
            "The number of mutations for each birth; in a table, to each neighbour. A mutation "
            "adds a cell, and leaves the parent.",
        ),
    ] = 1e-3,
    death: Annotated[
        float,
        flag(
            "X",
            "The death rate of every genotype, unless a table has its own. Give 0 for net growth "
            "rates. A table and random-effects warn if the default is assumed.",
        ),
    ] = 0.1,
    nu: Annotated[
        float | None,
        flag("X", "For alternating and quenched: the height of the bumps, in steps of --epsilon."),
    ] = None,
    capacity: Annotated[
        float | None,
        flag(
            "X",
            "For competition: the demand at which birth rates are halved. The demand is the sum "
            "of all individuals' birth rates before competition.",
        ),
    ] = None,
    classes: Annotated[
        int | None, count_flag("The number of genotypes on a line, which by default has no end.")
    ] = None,
    n: Annotated[
        int | None, flag("N", "For the NK landscapes: the number of loci, up to 62.")
    ] = None,
    k: Annotated[
        int | None, flag("N", "For kauffman-nk: the number of other loci that each depends on.")
    ] = None,
    a: Annotated[
        float | None,
        flag(
            "X",
            "For paired-nk: what a mutated locus adds, in steps of --epsilon. The default is -1.",
        ),
    ] = None,
    b: Annotated[
        float | None,
        flag(
            "X",
            "For paired-nk: what it adds besides if its partner is mutated too. The default is 2.",
        ),
    ] = None,
    landscape_seed: Annotated[
        int | None,
        flag(
            "N",
            "For quenched and kauffman-nk: the seed that fixes the landscape. The default is 0.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        flag(
            "FILE",
            "A CSV, TSV or Excel (.xlsx) file with the columns genotype (or one for each locus), "
            "birth (or fitness) and optionally death. It may be given as LANDSCAPE instead.",
        ),
    ] = None,
    loci: Annotated[
        list[str] | None,
        flag(
            "COLUMN,...",
            "For a table with a column for each locus: those columns, in the order of a "
            "genotype's characters. It is needed only if other columns could be loci too.",
        ),
    ] = None,
    sheet: Annotated[
        str | None,
        flag(
            "NAME",
            "The sheet to read, if the table or --effects is an Excel file that has numbers in "
            "several.",
        ),
    ] = None,
    effects: Annotated[
        str | None,
        flag(
            "S|FILE|NAME:ID=X,...",
            "For random-effects: the relative change in birth rate that a mutation brings. It is "
            "one number, a file with a column of measured ones, or a distribution of scipy.stats, "
            "as in expon:scale=0.02.",
        ),
    ] = None,
    epistasis: Annotated[
        float | None,
        flag(
            "G",
            "For random-effects: multiply each effect by the parent's birth rate to the power -G. "
            "The default is 0.",
        ),
    ] = None,
    population: Annotated[
        str,
        flag(
            "N|GENOTYPE=N,...",
            "The number of founders, or their number for each genotype, as in 0000=1e4,1000=10.",
        ),
    ] = "1000",
    birth_law: Annotated[
        str | None,
        flag(
            "FORMULA",
            "The birth rate of one individual, as in 'birth*(1 - population/1e6)'. It reads what "
            "--until reads, and the genotype's own birth, death and index. A negative value counts "
            "as 0, and mutation keeps its proportion to the birth rate.",
        ),
    ] = None,
    death_law: Annotated[
        str | None,
        flag(
            "FORMULA",
            "The same for the death rate, as in 'death + piecewise(2, time > 10 and index < 3, "
            "0)'. Laws are exact unless they read the population, a mean or a count.",
        ),
    ] = None,
    run_options: options.RunOptions,
    until: Annotated[
        str | None,
        flag(
            "CONDITION",
            "Stop each run when this condition holds, as in 'mean_fitness > 1.2'. It reads time, "
            "population, mean_fitness, mean_index and count(GENOTYPE), and with --regrowth also "
            "transfers and generations. A genotype is a decimal number, or its name in a table.",
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        flag(
            "X",
            "For competition, and for laws that are not exact: the relative change in the rates "
            "that is allowed within a step. The default is 0.03.",
        ),
    ] = None,
    step: Annotated[
        float | None, flag("X", "A fixed step in time, in place of --tolerance.")
    ] = None,
    keep: Annotated[
        str,
        flag(
            "runs|summary",
            "Keep the counts and descent of the genotypes, or only each run's population, means "
            "and diversity.",
        ),
    ] = "runs",
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Save the result in place of printing it: as a table (.csv, .tsv), or whole (.nc). - "
            "prints the table too. It may be repeated."
        ),
    ] = None,
    questions: QuestionOptions,
    trees: TreeOptions,
    plot: Annotated[
        Path | None,
        flag(
            "FILE",
            "Draw how the population is spread over fitness or the index, against time: .png, "
            ".pdf or .svg.",
        ),
    ] = None,
    muller: Annotated[
        Path | None,
        flag(
            "FILE",
            "Draw a Muller plot of the first run, with each lineage inside its parent: .png, .pdf "
            "or .svg.",
        ),
    ] = None,
    export: Annotated[
        Path | None,
        flag(
            "FILE",
            "Simulate nothing, and write the landscape and its laws as an SBML (.xml) or Antimony "
            "(.ant) model. It may have up to 4,096 genotypes.",
        ),
    ] = None,
    execution: options.ExecutionOptions,
    quiet: options.Quiet = False,
) -> None:
    """Run an evolution experiment on a fitness landscape.

    It prints or saves a table with a row for each living genotype at each output time of each run.
    A genotype's fitness is its birth rate, and mean_fitness is the mean over the living
    individuals. Its index is its place on a line, or else its number of mutated loci or of
    mutations. --where and --probability read what --until does, and also diversity and richness.

    \b
    Landscapes:
      linear          Genotype m = 1, 2, ... divides at 1 + epsilon*(m - 1); mutants are m +- 1.
      alternating     The same, with a dip at every second genotype. It needs --nu.
      quenched        The same, with fixed random bumps. It needs --nu.
      competition     The same, on a shared nutrient; approximate. It needs --capacity.
      smooth-nk       Each mutated locus adds epsilon to the birth rate. It needs --n.
      paired-nk       Loci interact in pairs. It needs --n.
      kauffman-nk     Each locus interacts with k others, at random. It needs --n and --k.
      table           Measured birth rates; unlisted genotypes are lethal. It needs --table.
      random-effects  Every mutation is new, and has a random effect. It needs --effects.

    \b
    Examples:
      sbmlevo evolve linear --t-end 1e4 --dilution 1e4,1e3,0.1 -o out.nc --plot wave.png
      sbmlevo evolve landscape.csv --eta 1e-6 --t-end 400 --regrowth 1e6,100 -o out.csv
      sbmlevo evolve smooth-nk --n 7 --t-end 5000 --death-law 'population/1000' -o out.nc
    """
    import numpy as np

    from sbmlevo import evolution
    from sbmlevo.evolution.conditions import Recording
    from sbmlevo.evolution.history import EXTENSIONS, describe
    from sbmlevo.formats.delimited import write_table

    if landscape not in _LANDSCAPES and ("." in landscape or os.path.exists(landscape)):
        if table:
            raise OptionError(f"There are two tables, '{landscape}' and '{table}'. Give one.")
        landscape, table = "table", Path(landscape)
    elif table and not _was_typed(ctx, "landscape"):
        landscape = "table"
    checks.choice("LANDSCAPE", landscape, _LANDSCAPES)
    landscape_class = getattr(evolution, _LANDSCAPES[landscape])
    # The signature of the landscape's class tells which flags it takes and which it needs.
    taken = inspect.signature(landscape_class).parameters
    flags: dict[str, Any] = {
        "epsilon": epsilon if "epsilon" in taken or _was_typed(ctx, "epsilon") else None,
        "death": death if _was_typed(ctx, "death") else None,
        "nu": nu,
        "capacity": capacity,
        "classes": classes,
        "n": n,
        "k": k,
        "a": a,
        "b": b,
        "seed": landscape_seed,
        "source": table,
        "loci": common.words(loci) or None,
        "sheet": sheet if effects is None else None,
        "effects": effects,
        "epistasis": epistasis,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    for name in flags:
        is_needed = name in taken and taken[name].default is inspect.Parameter.empty
        if (name in given and name not in taken) or (is_needed and name not in given):
            raise OptionError(
                f"The landscape '{landscape}' {'takes no' if name in given else 'needs'} "
                f"{_FLAGS.get(name, f'--{name}')}."
            )
    inputs = [os.path.expanduser(path) for path in (table, effects) if path]
    if effects is not None:
        given["effects"] = _effects(effects, sheet)
    chosen = landscape_class(eta=eta, **given)
    if labels := getattr(chosen, "loci", None):
        common.say(f"A genotype has one character for each of {listing(labels, 62)}.", quiet)
    founders = _founders(population, are_named=table is not None)
    laws = {"birth_law": birth_law, "death_law": death_law}
    if export:
        run_only = {
            "until": until,
            "tolerance": tolerance,
            "step": step,
            "keep": None if keep == "runs" else keep,
            "output": output or None,
            "plot": plot,
            "muller": muller,
        }
        unused = options.changed(run_options) + [n for n, x in run_only.items() if x is not None]
        unused += options.changed(questions) + options.changed(trees)
        unused += [name for name in options.changed(execution) if name != "progress"]
        if unused:
            typed = unused[0].replace("_", "-")
            raise OptionError(
                f"--export only writes the landscape, so --{typed} does not apply. Leave it "
                "out, or give it when you run the exported model with sbmlevo simulate."
            )
        chosen.export(check_target(export, None, inputs), founders, **laws)
        common.say(f"Wrote {export}", quiet)
        return
    targets = [check_target(path, EXTENSIONS, inputs) for path in output or () if str(path) != "-"]
    plot, muller = common.plot_target(plot, inputs), common.plot_target(muller, inputs)
    trees.check(inputs)
    if muller and keep != "runs":
        raise OptionError("--muller needs the genotypes, so it needs --keep runs.")
    settings: dict[str, Any] = {"population": founders, "keep": keep, "step": step}
    settings |= run_options.keywords() | laws | {"until": until, "sample": trees.sample}
    for text in questions.conditions:  # now, so that a mistake in one does not waste the runs
        Recording.planned(chosen, settings["dilution"], until, keep).read_condition(text)
    with execution.keywords(quiet) as resources:
        history = evolution.evolve(chosen, tolerance=tolerance, **settings, **resources)
    common.say(f"Simulated {describe(history)} with seed {history.seed}.", quiet and history.exact)
    if extinct := np.count_nonzero(history.population[:, -1] == 0):
        common.say(f"The population died out in {extinct:,} of them.", quiet)
    if history.stop_time is not None:
        common.say(summaries.stop_time_line(history.stop_time, history.time[-1]), quiet)
    history = questions.chosen(history, quiet)
    alive = history.population[:, -1] > 0
    velocity = history.velocity[alive & np.isfinite(history.velocity)]
    if len(velocity):
        some = f", in the {len(velocity):,} that have one" if len(velocity) < alive.sum() else ""
        common.say(f"Wave velocity: {velocity.mean():.3g} indices a unit of time{some}.", quiet)
    common.save(history, targets, quiet)
    trees.write(history, quiet)
    common.draw(history.plot, plot, quiet)
    common.draw(history.plot_muller, muller, quiet)
    # The table is printed for "-o -", or if neither a file nor a probability was asked for.
    prints_table = (
        len(targets) < len(output) if output else not (questions.probability or trees.tree)
    )
    questions.print_probabilities(history, prints_table)
    if prints_table:
        write_table(sys.stdout, [dict(history.to_pandas().items())])


def _was_typed(ctx: typer.Context, name: str) -> bool:
    """Return whether the user gave a parameter, even if at its default value."""
    source = ctx.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _founders(text: str, are_named: bool) -> Any:
    """Parse --population: a number of founders, or the number of each genotype."""
    if "=" not in text:
        return common.number("--population", text)
    founders: dict[int | str, float] = {}
    for word in common.words([text]):
        name, _, count = (part.strip() for part in word.rpartition("="))
        if not name:
            raise OptionError(f"--population needs GENOTYPE=N, as in 0011=1e6, not '{word}'.")
        # Bits typed for a landscape of numbers must not pass for a decimal number.
        is_number = bool(not are_named and re.fullmatch("0|[1-9][0-9]{0,18}", name))
        if (genotype := int(name) if is_number else name) in founders:
            raise OptionError(f"--population has the genotype {name} twice.")
        founders[genotype] = common.number(f"--population {name}", count)
    return founders


def _effects(text: str, sheet: str | None) -> Any:
    """Parse --effects: a number, the numbers in a file, or a frozen distribution of SciPy."""
    from sbmlevo.formats.spreadsheets import read_effects

    if sheet is not None:
        return read_effects(text, sheet)
    with suppress(ValueError):
        return float(text)
    name, _, listed = text.partition(":")
    if os.path.exists(text) or not name.isidentifier() or listed.startswith(("/", "\\")):
        return read_effects(text)
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise OptionError(
            "--effects needs a number, a file, or a distribution of scipy.stats as in "
            f"expon:scale=0.02. There is no file or distribution '{name}'."
        )
    values = common.assignments("--effects", [listed])
    shapes = common.words([family.shapes or ""])
    is_continuous = isinstance(family, stats.rv_continuous)
    known = [*shapes, "loc", "scale"] if is_continuous else [*shapes, "loc"]
    if not set(shapes) <= set(values) <= set(known):
        needs = f", and needs {listing(shapes)}" if shapes else ""
        raise OptionError(f"The distribution '{name}' takes {listing(known)}{needs}.")
    frozen = family(**values)
    if math.isnan(frozen.support()[0]):
        raise OptionError(f"The distribution '{name}' does not allow the values '{listed}'.")
    return frozen
