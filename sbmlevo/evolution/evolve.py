"""`evolve`: it checks the options, schedules blocks of runs, and joins them into a `History`."""

import math
import warnings
from contextlib import closing
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sbmlevo import checks
from sbmlevo.errors import OptionError, SbmlevoWarning
from sbmlevo.evolution.blocks import SERIES, EvolutionTask, concatenated, require_abundance_memory
from sbmlevo.evolution.history import History
from sbmlevo.evolution.landscape import BaseLandscape, Population
from sbmlevo.evolution.laws import Laws
from sbmlevo.evolution.stopping import read_until
from sbmlevo.execution.monitor import Monitor
from sbmlevo.execution.scheduler import Scheduler, blocks_of, choose_seed
from sbmlevo.methods.registry import BNB, BNB_LEAP
from sbmlevo.model.dilution import Dilution, Regrowth, as_dilution, as_saved
from sbmlevo.resources import require_memory
from sbmlevo.results.provenance import versions
from sbmlevo.results.trees import Trees
from sbmlevo.simulation.options import DEFAULT_POINTS, output_times

_MANY_MUTATIONS = 1e8  # in one run


def evolve(
    landscape: BaseLandscape,
    t_end: float | None = None,
    *,
    population: Population,
    birth_law: str | None = None,
    death_law: str | None = None,
    dilution: Dilution | None = None,
    until: str | None = None,
    points: int = DEFAULT_POINTS,
    times: ArrayLike | None = None,
    runs: int = 1,
    seed: int | None = None,
    tolerance: float | None = None,
    step: float | None = None,
    sample: int | None = None,
    keep: Literal["runs", "summary"] = "runs",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    timeout: float | None = None,
) -> History:
    """Let a population evolve on a fitness landscape, once or many times.

    Each individual divides, dies and makes mutants at the rates that the landscape gives its
    genotype. A mutation adds a cell: the mutant is a new individual, and its parent stays as it
    was. Only the genotypes that are alive are held in memory. The runs are exact, unless the rates
    depend on the population: on `Competition`, or through a law that reads `population`, a mean or
    a count. `History.exact` tells which it was.

    Every mutation is a step of the simulation, so a population that grows without a `dilution` or
    competition soon becomes slow.

    Args:
        landscape: A landscape such as `LinearFitness`, `TableFitness` or `RandomEffects`. For an
            SBML or Antimony model, use `simulate`.
        t_end: The end of each run, in the unit of the landscape's rates. It is not needed with
            `times`.
        population: The number of founders, which have the landscape's first genotype; or a mapping
            from genotypes to their numbers.
        birth_law: A formula that replaces each genotype's birth rate for one individual, such as
            `"birth*(1 - population/1e6)"`. It reads what `until` reads, and the genotype's own
            `birth`, `death` and `index` on the landscape. A negative value counts as 0. Mutation
            keeps its proportion to the birth rate, or its own rate where `birth` is 0.
            `mean_fitness` stays the mean of `birth`.
        death_law: The same for the death rate. `"death + piecewise(2, time > 10 and index < 3, 0)"`
            is a drug that spares the genotypes from index 3 on. No pulse in time is missed,
            however narrow.
        dilution: A `SerialDilution`, a `Passage` or a `Regrowth`. An output time at which there is
            a dilution shows the state after it.
        until: A condition that ends a run at the very event that makes it true, such as
            `"mean_fitness > 1.2"`. It reads `time`, `population`, `mean_fitness`, `mean_index` and
            `count(genotype)`, and with a `Regrowth` also `transfers` and `generations`. `History`
            defines them. A genotype is written as a decimal number, or for a table by its name, as
            in `count(0011)`. After extinction, a comparison with a mean is false. A run that has
            stopped keeps its last state in all later rows.
        points: The number of evenly spaced output times, with both ends.
        times: Any increasing output times instead; the runs end at the last.
        runs: The number of independent runs.
        seed: A whole number that makes the result repeatable. Without one, a fresh seed is drawn
            and kept in the result.
        tolerance: Only where the rates depend on the population: the relative change in them that
            is allowed within a step, by default 0.03. Where single individuals change the rates by
            more, their births and deaths are simulated one by one.
        step: A fixed step in time, in place of the tolerance. Nothing then limits the error.
        sample: The number of individuals to draw at the end of each run, or all if there are
            fewer. `History.tree` gives their family tree. A seed gives other runs with a sample
            than without.
        keep: `"runs"` keeps the counts and the descent of the genotypes. `"summary"` keeps only the
            series of each run, such as `population` and `mean_fitness`.
        workers, executor, progress, timeout: As in `simulate`.

    Returns:
        A `History`.

    Raises:
        OptionError: If an option is wrong, or names a genotype that the landscape lacks.
        ModelError: If the founders' rates are negative or not finite.
        RunError: If a run fails, or the `timeout` passes. A run fails if a count passes 2^53, a
            mutant has a negative rate, or a law has no finite value. It also fails if a genotype's
            birth rate, or the rate at which all its individuals make mutants, passes 1e14 divided
            by the time, since times have only 16 digits.

    Warns:
        SbmlevoWarning: If nothing limits the population, and the founders' lines alone would make
            over 1e8 mutations in a run.

    Examples:
        A mutant that divides 20% faster takes over a culture that is diluted whenever it is full:

        >>> from sbmlevo.evolution import Regrowth, TableFitness, evolve
        >>> landscape = TableFitness({"0": 1.0, "1": 1.2}, eta=1e-4, death=0)
        >>> flask = Regrowth(1e5, 100)
        >>> history = evolve(landscape, 200, population=1000, dilution=flask, runs=5, seed=1)
        >>> history.mean_fitness[:, -1].round(1)
        array([1.2, 1.2, 1.2, 1.2, 1.2])

        Deaths rise with crowding, until they balance the births at 100,000 individuals:

        >>> neutral = TableFitness({"0": 1.0, "1": 1.0}, eta=1e-4, death=0)
        >>> history = evolve(neutral, 30, population=100, death_law="population/1e5", seed=1)
        >>> print(round(history.population[0, -1], -4), history.exact)
        100000.0 False
    """
    if not isinstance(landscape, BaseLandscape):
        raise OptionError("evolve needs a landscape. For a model, use simulate(dilution=...).")
    grid, end = output_times(t_end, points, times, until=until)
    dilution, founders = as_dilution(dilution), landscape._founders(population)
    if grid is None or (dilution and dilution.species):
        raise OptionError("times='events' and a dilution of some species apply only to simulate.")
    runs, seed = checks.whole("runs", runs, least=1), choose_seed(seed)
    options: dict[str, Any] = landscape._saved_options()
    options |= {"method": BNB.name, "seed": seed, "t_end": end}
    laws = landscape._laws(birth_law, death_law, dilution)
    given = {"birth_law": birth_law, "death_law": death_law}
    options |= {name: text for name, text in given.items() if text is not None}
    if laws.readings:
        tolerance = BNB_LEAP.default_tolerance if tolerance is None else tolerance
        options["method"] = BNB_LEAP.name
        options["tolerance"] = checks.real("tolerance", tolerance, above=0, below=1)
        if step is not None:
            options["step"] = checks.real("step", step, above=0)
    elif tolerance is not None or step is not None:
        raise OptionError(
            "tolerance and step apply only to Competition, and to laws that read the population, "
            "a mean or a count; this experiment is exact."
        )
    options["population"] = list(founders.items())
    options["dilution"] = as_saved(dilution) if dilution else None
    condition = None
    if until is not None:
        condition, options["until"] = read_until(until, landscape, dilution), until
    if sample is not None:
        options["sample"] = checks.whole("sample", sample, least=1)
    options["landscape_seed"] = getattr(landscape, "seed", None)
    keep_genotypes = checks.choice("keep", keep, ["runs", "summary"]) == "runs"
    # Each value takes 8 bytes, and is held twice: in its block, and after the blocks are joined.
    size = 16.0 * len(SERIES) * runs * len(grid)
    require_memory(size, f"{runs:,} runs of {len(grid):,} points", "Ask for fewer points or runs.")

    scheduler, monitor = Scheduler(workers, executor), Monitor(runs, progress, timeout)
    landscape.rates(next(iter(founders)))  # compiles, and finds impossible rates at once
    if not dilution and laws == Laws() and until is None:
        _warn_of_unchecked_growth(landscape, founders, float(grid[-1]))
    tolerance, step = options.get("tolerance", 0.0), options.get("step", 0.0)  # 0 if not in use
    task = EvolutionTask(
        landscape,
        founders,
        grid,
        dilution,
        condition,
        laws,
        tolerance,
        step,
        seed,
        keep_genotypes,
        options.get("sample", 0),
    )
    if scheduler.shares_memory:
        task.prepare()

    work = ((task, block) for block in blocks_of(runs, scheduler.block_size(runs)))
    blocks, rows = [], 0
    with monitor, closing(scheduler.map(work, monitor)) as outcomes:
        for block in outcomes:
            blocks.append(block)
            rows += sum(len(table["run"]) for table in block.abundance)
            require_abundance_memory(rows)

    values = np.concatenate([block.series for block in blocks], axis=1)  # (series, runs, points)
    series = dict(zip(SERIES, values, strict=True))
    if isinstance(dilution, Regrowth):
        series["transfers"] = np.concatenate([block.transfers for block in blocks])
        series["generations"] = series["transfers"] * math.log2(dilution.factor)
    stop_time = None if until is None else np.concatenate([block.stop_times for block in blocks])
    abundance = genotypes = None
    if keep_genotypes:
        abundance = concatenated([table for block in blocks for table in block.abundance])
        genotypes = concatenated([table for block in blocks for table in block.genotypes])
    facts = {
        "options": options,
        "steps": sum(block.steps for block in blocks),
        "mutations": sum(block.mutations for block in blocks),
        "genotype_range": [landscape._genotypes()[0], landscape._genotypes()[-1]],
        "versions": versions(),
    }
    trees = Trees([tree for block in blocks for tree in block.trees], None) if sample else None
    return History(grid, series, facts, abundance, genotypes, stop_time, trees=trees)


def _warn_of_unchecked_growth(
    landscape: BaseLandscape, founders: dict[int, int], end: float
) -> None:
    """Warn if a population that nothing limits would have too many mutations to simulate.

    The estimate counts the mutations of the founders' genotypes until `end`, or until they
    overflow.
    """
    mutations = 0.0
    for genotype, count in founders.items():
        rates = landscape._query_rates(genotype)
        if (growth := rates.birth - rates.death) > 0:
            # The mutations are the integral of mutation*count*e^(growth*t), which is
            # mutation*gained/growth. A count overflows at 2^53. The exponent is cut at 40, which is
            # already past that, so that `expm1` cannot overflow.
            gained = min(count * math.expm1(min(growth * end, 40.0)), 2.0**53)
            mutations += rates.mutation * gained / growth
    if mutations > _MANY_MUTATIONS:
        warnings.warn(
            f"Nothing limits the population, so a run has about {mutations:.0e} mutations or more "
            "to simulate, and may take too long to wait for. Give a dilution, such as "
            "SerialDilution(10_000, 1_000, interval=0.1) or --dilution 1e4,1e3,0.1, or a shorter "
            "time.",
            SbmlevoWarning,
            stacklevel=3,
        )
