"""The command `sbmlevo fit`."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sbmlevo.atomic_files import check_target
from sbmlevo.cli import common, options
from sbmlevo.cli.options import flag, output_flag
from sbmlevo.errors import OptionError
from sbmlevo.model.dilution import Passage

_WHOLE_TABLE = "true"  # the value of --series when it is given none


class FitCommand(TyperCommand):
    """Lets --series stand with or without a column, which Typer has no way to declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give a value to a --series that is last, or is followed by a flag or a file."""
        given = [
            f"--series={_WHOLE_TABLE}"
            if word == "--series" and (following.startswith("-") or os.path.isfile(following))
            else word
            for word, following in zip(args, [*args[1:], "-"], strict=False)
        ]
        return super().parse_args(ctx, given)


def fit(
    *,
    model: options.ModelPath,
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A table of counts, as CSV, TSV or an Excel file."),
    ],
    estimate: Annotated[
        list[str],
        flag("ID[=LOW:HIGH],...", "The parameters to estimate, each with or without bounds."),
    ],
    observe: Annotated[
        list[str] | None,
        flag(
            "COLUMN=SPECIES",
            "Which species, or sum of species, a column counts. It may be repeated, and is not "
            "needed for a column that is named as a species.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        flag("T|stationary", "The time of the counts, for rows that have none of their own."),
    ] = None,
    until: Annotated[
        str | None,
        flag(
            "CONDITION",
            "The size at which a culture is counted, as in 'S + R >= cells'. It reads the model's "
            "ids and the table's columns.",
        ),
    ] = None,
    fraction: Annotated[
        float,
        flag("X", "The share that was plated or detected, for rows that have none of their own."),
    ] = 1.0,
    passage: Annotated[
        str | None,
        flag(
            "FACTOR,INTERVAL",
            "At each interval of time, each individual was kept with probability 1/factor.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        flag("COLUMN,...", "Give each group of rows with the same value here its own estimates."),
    ] = None,
    compare: Annotated[
        str | None,
        flag("FIRST,SECOND", "Also give each estimate in the second group over that in the first."),
    ] = None,
    series: Annotated[
        str | None,
        flag(
            "[COLUMN]",
            "Rows with the same value in this column are one population, observed again and "
            "again. Without a column, the whole table is one.",
        ),
    ] = None,
    sheet: Annotated[
        str | None, flag("NAME", "The sheet of an Excel file, if several have numbers.")
    ] = None,
    confidence: Annotated[float, flag("P", "The level of the intervals.")] = 0.95,
    model_options: options.ModelOptions,
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Also save the estimates, as .csv or .tsv, or the fitted model, as .xml or .ant. It "
            "may be repeated."
        ),
    ] = None,
    plot: options.Plot = None,
    timeout: options.Timeout = None,
    progress: options.Progress = None,
    quiet: options.Quiet = False,
) -> None:
    """Estimate a model's parameters from counts.

    It maximises the exact likelihood, and prints each estimate with its profile-likelihood
    interval. Each row of the table is an independent culture or cell. A count such as >=512 is
    censored, and a blank is missing. A column that is named as a parameter, or 'time' or
    'fraction', gives that value for each row.

    \b
    Example:
      sbmlevo fit luria_delbruck.ant colonies.csv --estimate u --observe mutants=Resistant \\
          --until "Sensitive + Resistant >= cells" --by strain --compare wt,mutS
    """
    from sbmlevo import checks
    from sbmlevo.fitting.fit import fit as analysis
    from sbmlevo.fitting.plots import figure_size
    from sbmlevo.formats.conversion import MODEL_FORMATS, convert
    from sbmlevo.formats.delimited import DELIMITERS, save_table, write_table
    from sbmlevo.results.figures import figure_file

    loaded, groups, pair = (
        model_options.model(model),
        common.words(by),
        common.words([compare or ""]),
    )
    inputs = [*common.input_files(model, loaded), str(data)]
    kinds = [*DELIMITERS, *([] if groups else MODEL_FORMATS)]  # groups have several fitted models
    targets = [check_target(path, kinds, inputs) for path in output or ()]
    plot = common.plot_target(plot, inputs)
    checks.real("confidence", confidence, above=0, below=1)
    if compare is not None and not (groups and len(pair) == 2):
        raise OptionError("--compare needs --by, and two groups, as in --compare wt,mutS.")
    bounds = dict(map(_with_bounds, common.words(estimate)))
    end: Any = time if time in (None, "stationary") else common.number("--time", time or "")
    found = analysis(
        loaded,
        data,
        estimate=bounds,
        observe=_observed(observe or []),
        time=end,
        until=until,
        fraction=fraction,
        dilution=_passage(passage),
        by=groups or None,
        series=True if str(series).casefold() == _WHOLE_TABLE else series,
        sheet=sheet,
        progress=False if quiet else progress,
        timeout=timeout,
    )
    common.say(found, quiet)
    table = found.to_pandas(confidence).reset_index().to_dict("list")
    if pair:
        table["p_value"] = [""] * len(table["parameter"])
        for name in bounds:
            ratio = found.compare(*pair, name, confidence=confidence)
            label = [f"{pair[1]} over {pair[0]}", *[""] * (len(groups) - 1)]
            row = [*label, name, float(ratio), *ratio.interval, repr(ratio.p_value)]
            for column, cell in zip(table.values(), row, strict=True):
                column.append(cell)
    for target in targets:
        if target.suffix.lower() in DELIMITERS:
            save_table(target, [table])
        else:
            convert(found.model, target)
        common.say(f"Wrote {target}", quiet)
    if plot:
        with figure_file(plot, figure_size(len(bounds))) as figure:
            found.plot(figure)
        common.say(f"Wrote {plot}", quiet)
    write_table(sys.stdout, [table])


def _with_bounds(word: str) -> tuple[str, tuple[float | None, float] | None]:
    """Parse `ID` or `ID=LOW:HIGH`, in which either bound may be left out."""
    name, equals, text = word.partition("=")
    if not equals:
        return name, None
    low, colon, high = (part.strip() for part in text.partition(":"))
    if not colon:
        raise OptionError(
            f"--estimate takes bounds, as in {name}=0:1, not '{word}'. Give a start with --set."
        )
    lower = common.number("--estimate", low) if low else None
    return name.strip(), (lower, common.number("--estimate", high) if high else math.inf)


def _observed(texts: list[str]) -> dict[str, str] | None:
    """Parse --observe. A species alone is for a bare column, or for one that has its name."""
    pairs = (word.rpartition("=") for word in common.words(texts))
    return {(column or species).strip(): species.strip() for column, _, species in pairs} or None


def _passage(text: str | None) -> Passage | None:
    if text is None:
        return None
    if len(numbers := common.numbers("--passage", text)) != 2:
        raise OptionError(f"--passage needs FACTOR,INTERVAL, as in 100,24, not '{text}'.")
    return Passage(numbers[0], interval=numbers[1])
