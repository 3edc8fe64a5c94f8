"""`simulate` and `classify`."""

from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import ArrayLike

from sbmlevo import checks
from sbmlevo.errors import OptionError
from sbmlevo.execution.monitor import Monitor, TimeLimitError
from sbmlevo.execution.scheduler import Scheduler, choose_seed
from sbmlevo.formats.sources import Source, load
from sbmlevo.methods.contract import DEFAULT_RTOL
from sbmlevo.model.dilution import Dilution
from sbmlevo.resources import import_large
from sbmlevo.results.result import Result
from sbmlevo.routing.context import RoutingContext
from sbmlevo.routing.router import Classification, classification
from sbmlevo.simulation.advice import add_advice_to_timeout
from sbmlevo.simulation.options import DEFAULT_POINTS, Options, Tolerance, checked_tolerance
from sbmlevo.simulation.pending_events import PendingEvent
from sbmlevo.simulation.plan import Plan, make_plan, model_for


def classify(
    model: Source,
    t_end: float | None = None,
    tolerance: Tolerance = None,
    *,
    until: str | None = None,
    system_size: float | str = 1,
    continuous: Iterable[str] | str | None = None,
    combinatorial: bool = False,
) -> Classification:
    """Say which method `simulate` would choose with these options, and why. Nothing is simulated.

    Args:
        model: A `Model`, or anything that `load` takes.
        t_end: The end of each run. Without it, the model is judged up to a time that is estimated
            from its rates, and the reasons say so where that matters.
        tolerance: As in `simulate`. Without one, the method is exact.
        until: A stop condition, as in `simulate`.
        system_size, continuous, combinatorial: As in `load`.

    Returns:
        A `Classification`, which prints as an explanation.

    Raises:
        ModelError: If the model cannot be loaded.
        OptionError: If an option is wrong.

    Examples:
        >>> import sbmlevo
        >>> sbmlevo.classify("X => 2 X; 2*X; X => ; X; X = 1000", t_end=10).method
        'bnb'
    """
    end = None if t_end is None else checks.real("t_end", t_end, above=0)
    model = load(model, system_size=system_size, continuous=continuous, combinatorial=combinatorial)
    return classification(RoutingContext(model, end, checked_tolerance(model, tolerance), until))


def simulate(
    model: Source,
    t_end: float | None = None,
    *,
    points: int = DEFAULT_POINTS,
    times: ArrayLike | Literal["events"] | None = None,
    runs: int = 1,
    seed: int | None = None,
    method: str = "auto",
    tolerance: Tolerance = None,
    step: float | None = None,
    critical: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    select: Iterable[str] | str | None = None,
    until: str | None = None,
    dilution: Dilution | None = None,
    sample: int | None = None,
    keep: Literal["runs", "summary"] = "runs",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    timeout: float | None = None,
    system_size: float | str = 1,
    continuous: Iterable[str] | str | None = None,
    combinatorial: bool = False,
) -> Result:
    """Simulate a model from time 0, once or many times.

    Args:
        model: A `Model`, or anything that `load` takes.
        t_end: The end of each run, in the model's unit of time. It is not needed with a list of
            `times`.
        points: The number of evenly spaced output times, with both ends.
        times: Any increasing output times instead; the runs end at the last. `"events"` gives one
            run, with a row for each firing of a reaction, each event, the start and the end.
        runs: The number of independent runs.
        seed: A whole number that makes the result repeatable. Without one, a fresh seed is drawn
            and kept in the result. On one installation, run i depends on the model, the method,
            the seed and i, and not on `runs`, `workers` or `executor`. With `"direct"`, `"sdm"`
            and `"rssa"` it does not depend on the output times either.
        method: `"auto"` chooses from the model's structure, as `classify` explains. `"bnb"`,
            `"direct"`, `"sdm"` and `"rssa"` are exact. `"lazy-sdm"`, `"tau-leap"` and `"bnb-leap"`
            are approximate. `"ode"` solves the rate equations, with every species continuous; it
            refuses `times="events"`, `tolerance`, `step` and `critical`.
        tolerance: The relative change in a rate that may go unnoticed. `"auto"` is exact unless
            one is given. The default of `"tau-leap"` and `"bnb-leap"` is 0.03. That of
            `"lazy-sdm"` is 0.001, and it also takes a mapping from species to tolerances.
        step: A fixed step in time for `"tau-leap"` or `"bnb-leap"`.
        critical: In `"tau-leap"`, a reaction that could use up a reactant in fewer firings than
            this (by default 10) fires one at a time.
        rtol: The relative error allowed in a step of whatever is integrated, in any method. It is
            1e-8 by default, and at least 1e-13. While `"bnb-leap"` integrates continuous variables
            together with abundant counts, `tolerance` sets the error instead.
        atol: The absolute error allowed beside it, in individuals for a species. By default it
            follows the scale of each variable.
        select: The ids to record, by default all species. `"X"` is a count, and `"[X]"` a
            concentration. Parameters, compartments and reactions can be named too; a reaction
            gives its net law, in the model's units.
        until: A condition that stops a run, such as `"M >= 1000 or W == 0"`. It has ids as in
            `select`, Antimony's functions, and `and`, `or` and `not`. It is checked before the
            model's events of the same instant. A run that meets it keeps its last state in all
            later rows, and the result has its `stop_time`.
        dilution: A `SerialDilution`, a `Passage` or a `Regrowth`, from `sbmlevo.evolution`.
        sample: The number of individuals to draw at the end of each run, or all if there are
            fewer. `Result.tree` gives their family tree. Each reaction must have one parent or
            none, and no event may set a count. A seed gives other runs with a sample than without.
        keep: `"runs"` keeps every run. `"summary"` keeps only means and standard deviations, in
            memory that does not grow with `runs`, apart from a stop time for each.
        workers: The number of threads; by default, all usable cores. With an `executor`, it is the
            number to plan for; by default, those that have joined.
        executor: A `concurrent.futures` executor or a Dask client to do the runs.
        progress: Whether to show a progress bar on long work; by default, at a terminal or in a
            notebook.
        timeout: The seconds after which the work ends with an error, which names the options that
            would make it faster.
        system_size, continuous, combinatorial: As in `load`.

    Returns:
        A `Result`, in which `result["X"]` has a row for each run and a column for each time.

    Raises:
        ModelError: If the model cannot be loaded.
        OptionError: If an option is wrong.
        RunError: If a run fails, as when a count passes 2^53 or a rate has no value; if the
            `timeout` passes; or, before any run, if the result would be too large for memory.

    Examples:
        A cell that divides at rate 2 and dies at rate 1 founds a colony half of the time:

        >>> import sbmlevo
        >>> model = sbmlevo.load("X => 2 X; 2*X; X => ; X; X = 1")
        >>> result = sbmlevo.simulate(model, 50, runs=5000, seed=1, until="X >= 1000")
        >>> result["X"].shape
        (5000, 101)
        >>> round(result.probability("stopped"), 1)
        0.5
    """
    reading = {"system_size": system_size, "continuous": continuous, "combinatorial": combinatorial}
    options = Options(
        t_end,
        points,
        times,
        method,
        tolerance,
        step,
        critical,
        rtol,
        atol,
        select,
        until,
        dilution,
        sample,
    )
    plan = make_plan(model_for(model, method, **reading), options)
    result, _ = execute(plan, runs, seed, keep, Scheduler(workers, executor), progress, timeout)
    return result


def execute(
    plan: Plan,
    runs: int,
    seed: int | None,
    keep: str,
    scheduler: Scheduler,
    progress: bool | None,
    timeout: float | None,
) -> tuple[Result, tuple[PendingEvent, ...]]:
    """The result of a plan and, if it continues a run, the delayed events pending at its end."""
    # The kernels and LLVM are imported only here, since `classify` does without them.
    ensembles = import_large("sbmlevo.simulation.ensemble")
    runs = plan.distinct_runs(checks.whole("runs", runs, least=1))
    summarise = checks.choice("keep", keep, ["runs", "summary"]) == "summary"
    if plan.times is None and (runs > 1 or summarise):
        raise OptionError(
            "times='events' records a single run in full: use runs=1 and keep='runs'."
        )
    monitor = Monitor(runs, progress, timeout)
    ensemble = ensembles.Ensemble(plan, runs, choose_seed(seed), summarise, scheduler)
    try:
        with monitor:
            (result,) = ensembles.results_of([ensemble], scheduler, monitor)
    except TimeLimitError as error:
        add_advice_to_timeout(error, ensemble.plan, scheduler, runs)
        raise
    return result, ensemble.pending
