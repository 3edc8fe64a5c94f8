"""Executing SED-ML: its tasks, its data generators, and its reports and plots."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sbmlevo import checks
from sbmlevo.atomic_files import check_target
from sbmlevo.errors import ModelError, OptionError, SbmlevoError
from sbmlevo.formats.decoding import decode, decompress
from sbmlevo.formats.delimited import save_table
from sbmlevo.formats.files import Archive, Folder, TextFile, about, is_zip, read_path
from sbmlevo.formats.sedml.reader import Node, parse_sedml
from sbmlevo.formats.sources import load_file
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.model import Model
from sbmlevo.results.figures import COLOURS, figure_file, label, legend
from sbmlevo.results.result import Result
from sbmlevo.sedml.tasks import Loader, Tasks, file_seed
from sbmlevo.simulation.ensemble import Ensemble, results_of
from sbmlevo.simulation.monitor import Monitor
from sbmlevo.simulation.pool import Pool, choose_seed

_TIME = ("urn:sedml:symbol:time", "KISAO:0000832")
_AMOUNT, _CONCENTRATION = "KISAO:0000836", "KISAO:0000838"
_MOST_CURVES = 50


def documents(path: Path) -> list[TextFile]:
    """The SED-ML in a file or in an archive. No member of an archive is ever extracted."""
    data = decompress(read_path(path))
    if not is_zip(data):
        return [TextFile(decode(data), Folder(path.parent), path.name)]
    archive = Archive(data)
    if not (names := archive.with_root("sedML")):
        raise ModelError(
            "The archive holds no SED-ML. To simulate its model, use 'sbmlevo simulate'."
        )
    return [TextFile(decode(archive.read(name)), archive, name) for name in names]


class Seeds:
    """Gives each task a seed, and the number of its first run.

    Tasks that share the seed of a call or of a document take different runs of it, and so are
    independent. A simulation's own seed starts afresh in each task, as in Tellurium.
    """

    def __init__(self, given: int | None) -> None:
        self._given, self._fresh = None if given is None else choose_seed(given), choose_seed(None)
        self._taken: Counter[int] = Counter()

    def take(self, runs: int, of_simulation: int | None, of_file: int | None) -> tuple[int, int]:
        """The seed and the first run of a task."""
        if self._given is None and of_simulation is not None:
            return choose_seed(of_simulation), 0
        seed = choose_seed(next(s for s in (self._given, of_file, self._fresh) if s is not None))
        self._taken[seed] += runs
        return seed, self._taken[seed] - runs


class Experiment:
    """One document. Making it checks all that it asks for; `write` does the work."""

    def __init__(self, file: TextFile, load: Loader, seeds: Seeds) -> None:
        self._root = root = parse_sedml(file)
        self._outputs = list(root.children("listOfOutputs"))
        if not self._outputs:
            raise ModelError("It has no report or plot, so there is nothing to write.")
        names = [name for output in self._outputs for _, name in _references(output)]
        self._generators = {name: root.find("listOfDataGenerators", name) for name in names}
        variables: dict[str, list[Node]] = {}
        for generator in self._generators.values():
            groups = "listOfVariables", "listOfParameters"
            generator.formula({node.id for group in groups for node in generator.children(group)})
            for variable in generator.children("listOfVariables"):
                variables.setdefault(variable["taskReference"], []).append(variable)
        tasks, self._plans = Tasks(root, file, load), {}
        self._seeds: dict[str, tuple[int, int]] = {}
        for task, wanted in variables.items():
            batches = tasks.batches(task)
            select = [key for variable in wanted if (key := _key(variable, batches[0].model))]
            self._seeds[task] = seeds.take(
                sum(b.runs for b in batches), batches[0].options.get("seed"), file_seed(root)
            )
            self._plans[task] = [(b.plan(select), b.runs) for b in batches]
        self._results: dict[str, list[Result]] = {}
        self._check_shapes()

    @property
    def runs(self) -> int:
        """The number of runs in all tasks."""
        return sum(runs for plans in self._plans.values() for _, runs in plans)

    def _check_shapes(self) -> None:
        """Refuse now what could not be combined after the runs."""
        blanks = {}
        for task, plans in self._plans.items():
            times = plans[0][0].times
            shape = sum(runs for _, runs in plans), 1 if times is None else len(times)
            blanks[task] = np.broadcast_to(0, shape)
        data = {}
        for name, generator in self._generators.items():
            tasks = [v["taskReference"] for v in generator.children("listOfVariables")]
            data[name] = _aligned(generator, [0, *(blanks[task] for task in tasks)])[0]
        for output in self._outputs:
            arrays = [data[name] for _, name in _references(output)]
            size = len(arrays) if output.tag == "report" else 2
            for first in range(0, len(arrays), size):
                _aligned(output, arrays[first : first + size])

    def simulate(self, pool: Pool, monitor: Monitor) -> Iterator[str]:
        """Do the runs, and describe each task when it is done."""
        for task, plans in self._plans.items():
            (seed, first), ensembles, count = self._seeds[task], [], 0
            for plan, runs in plans:
                ensembles.append(Ensemble(plan, runs, seed, False, pool, first + count))
                count += runs
            results = self._results[task] = list(results_of(ensembles, pool, monitor))
            methods = {
                f"{r.method} ({'exact' if r.exact else 'approximate'})": None for r in results
            }
            runs_done = f"{count:,} run{'s' * (count > 1)}"
            origin = f"seed {seed}" + f" from its run {first:,}" * (first > 0)
            yield f"Task '{task}': {runs_done} by {' and '.join(methods)}, {origin}."

    def write(self, folder: Path, inputs: list[str]) -> Iterator[Path]:
        """Write each report and plot."""
        data = {name: self._generate(node) for name, node in self._generators.items()}
        taken: set[str] = set()
        for output in self._outputs:
            name = _file_name(output.id or output.tag, taken)
            target = check_target(
                folder / f"{name}.{'csv' if output.tag == 'report' else 'png'}", None, inputs
            )
            columns = [(title, data[reference]) for title, reference in _references(output)]
            (_write_report if output.tag == "report" else self._write_plot)(output, columns, target)
            yield target

    def _generate(self, generator: Node) -> Any:
        """A data generator's values, runs by times."""
        values: dict[str, Any] = generator.parameters()
        for variable in generator.children("listOfVariables"):
            task = variable["taskReference"]
            model = self._plans[task][0][0].model
            key = _key(variable, model)
            runs = [r[key] if key else np.tile(r.time, (r.runs, 1)) for r in self._results[task]]
            values[variable.id] = np.concatenate(runs) / (
                model.system_size if key in model.species else 1
            )
        formula = generator.formula(values)
        if isinstance(formula, str):
            return np.atleast_2d(values[formula])
        arrays = _aligned(
            generator, [np.atleast_2d(value) for value in values.values()] or [np.zeros((1, 1))]
        )
        rows = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        return np.reshape(
            [evaluate(formula, dict(zip(values, row, strict=False))) for row in rows],
            arrays[0].shape,
        )

    def _write_plot(self, output: Node, columns: list[tuple[str, Any]], target: Path) -> None:
        def title(curve: Node, key: str) -> str:
            generator = self._generators[curve[key]]
            return generator.get("name") or generator.id

        curves = list(output.children("listOfCurves"))
        with figure_file(target) as figure:
            ax, handles = figure.add_subplot(), []
            for index, curve in enumerate(curves):
                x, y = (
                    a[:_MOST_CURVES].T
                    for a in _aligned(curve, [c[1] for c in columns[2 * index :][:2]])
                )
                handles += ax.plot(
                    x, y, color=COLOURS[index % len(COLOURS)], linewidth=1, alpha=x.shape[1] ** -0.3
                )[:1]
            for axis, scale in (("x", ax.set_xscale), ("y", ax.set_yscale)):
                marks = [c.get(f"log{axis.upper()}") for c in curves]
                marks += [
                    node.get("type") for node in output.children() if node.tag == f"{axis}Axis"
                ]
                scale("log" if {"true", "log10"} & set(marks) else "linear")
            cut = f" (the first {_MOST_CURVES} runs)" * any(
                len(c[1]) > _MOST_CURVES for c in columns
            )
            label(
                ax, title(curves[0], "xDataReference"), "", (output.get("name") or output.id) + cut
            )
            legend(
                ax,
                handles,
                [curve.get("name") or title(curve, "yDataReference") for curve in curves],
            )


def _references(output: Node) -> list[tuple[str, str]]:
    """The titles and the data generators of an output."""
    if output.tag == "report":
        found = [
            (c.get("label") or c.id, c["dataReference"]) for c in output.children("listOfDataSets")
        ]
    elif output.tag == "plot2D":
        curves = list(output.children("listOfCurves"))
        for curve in curves:
            if curve.tag != "curve" or curve.get("type", "points") != "points":
                raise curve.unsupported("a plot can have only lines")
        found = [("", curve[f"{axis}DataReference"]) for curve in curves for axis in "xy"]
    else:
        raise output.unsupported("only reports and two-dimensional plots are")
    if not found:
        raise ModelError(f"The {output} is empty.")
    return found


def _key(variable: Node, model: Model) -> str | None:
    """What to select for a variable; None for the time."""
    symbol = variable.get("symbol").replace("_", ":")
    if any(variable.get(name) for name in ("term", "dimensionTerm")) or symbol not in (
        "",
        *_TIME,
        _AMOUNT,
        _CONCENTRATION,
    ):
        raise variable.unsupported(
            f"it asks for {symbol or variable.get('term') or variable['dimensionTerm']}"
        )
    if symbol in _TIME:
        return None
    return variable.key(model, symbol == _CONCENTRATION if symbol else None)


def _aligned(owner: Node, arrays: list[Any]) -> Any:
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        raise owner.unsupported("it combines tasks of different shapes") from None


def _write_report(output: Node, columns: list[tuple[str, Any]], target: Path) -> None:
    arrays = _aligned(output, [array for _, array in columns])
    runs, points = arrays[0].shape
    table = {"run": np.repeat(np.arange(runs), points)} if runs > 1 else {}
    for (title, _), array in zip(columns, arrays, strict=True):
        while title in table:
            title += "_"
        table[title] = array.ravel()
    save_table(target, [table])


def _file_name(name: str, taken: set[str]) -> str:
    """A name that stays in its folder, and is not used yet."""
    name = re.sub(r"[^\w-]", "_", name)[:100]
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name


def run_file(
    path: Path,
    folder: Path,
    say: Callable[[str], None],
    *,
    system_size: float | str = 1,
    seed: int | None = None,
    pool: Pool,
    progress: bool | None = None,
    timeout: float | None = None,
    **load_options: Any,
) -> None:
    """Execute all SED-ML in a file, and write its outputs to a folder."""
    seeds = Seeds(seed)
    if system_size != "units":
        checks.real("system_size", system_size, above=0)
    load = functools.partial(load_file, system_size=system_size, **load_options)
    with about(str(path)):
        files = documents(path)
        try:
            experiments = [Experiment(file, load, seeds) for file in files]
        except OptionError as error:  # the file's fault, not the call's
            raise ModelError(str(error)) from None
        with Monitor(sum(e.runs for e in experiments), progress, timeout) as monitor:
            lines = [line for e in experiments for line in e.simulate(pool, monitor)]
        for line in lines:
            say(line)
        taken: set[str] = set()
        for file, experiment in zip(files, experiments, strict=True):
            place = (
                folder / _file_name(PurePosixPath(file.name).stem, taken)
                if len(files) > 1
                else folder
            )
            try:
                place.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SbmlevoError(f"Cannot make the folder '{place}': {error.strerror}.") from None
            for target in experiment.write(place, [str(path), *file.place.files_read]):
                say(f"Wrote {target}")
