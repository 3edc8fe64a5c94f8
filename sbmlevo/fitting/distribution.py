"""`exact_distribution`."""

import math
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sbmlevo.errors import OptionError, SbmlevoWarning
from sbmlevo.execution.monitor import Monitor
from sbmlevo.fitting.options import (
    checked_fraction,
    checked_passage,
    checked_time,
    counted_species,
    require_end,
)
from sbmlevo.formats.sources import Source, load
from sbmlevo.master.counts import Sampling, as_count
from sbmlevo.master.distributions import BY_FUNCTION, BY_PROJECTION, Solver
from sbmlevo.master.founders import LIMIT
from sbmlevo.model.dilution import Passage
from sbmlevo.model.model import network_of
from sbmlevo.resources import require_memory
from sbmlevo.routing.context import stop_condition

if TYPE_CHECKING:
    import pandas

_UNDERFLOW = -750.0  # the logarithm of a probability that no float can hold


def exact_distribution(
    model: Source,
    species: str,
    counts: Iterable[int | str] | int | str,
    *,
    time: float | Literal["stationary"] | None = None,
    until: str | None = None,
    fraction: float = 1,
    dilution: Passage | None = None,
    timeout: float | None = None,
) -> "pandas.Series":
    """Compute the probabilities of some counts, without simulation.

    A first-order model is solved by its generating function, at any size. It may have rates that
    depend on time, timed events and passages. Any other model is solved by a finite state
    projection, if it is small enough. Probabilities down to 1e-30 have a relative error below 1e-6,
    or there is a warning. Smaller ones may be given as 0.

    Args:
        model: A `Model`, or anything that `load` takes.
        species: What is counted: a species, or a sum such as `"R1 + R2"`.
        counts: Whole numbers. A text such as `">=1000"` or `"<10"` asks for a tail.
        time: The time of the count, or `"stationary"` for the steady state.
        until: A condition at which the count is made instead, such as `"S + R >= 1e9"`. The result
            is then for the runs that meet it. With a `time` too, the count is made at whichever
            comes first. In a large first-order culture this is a limit, in which the founding
            types follow their mean and the counted cells are a small share.
        fraction: The probability that an individual is counted, such as the share that is plated.
        dilution: A `Passage`, from `sbmlevo.evolution`.
        timeout: The seconds after which the work ends with an error.

    Returns:
        A pandas Series of probabilities, whose index is `counts`. Its `attrs` have the `"method"`,
        whether it is `"exact"` and not the limit for a large culture, and `"notes"` on that.

    Raises:
        ModelError: If neither method applies. The message says why, and how many states a
            projection would need.
        OptionError: If an option is wrong.
        RunError: If the `timeout` passes.

    Warns:
        SbmlevoWarning: If stopping at a size is outside its range, or a probability is not known
            to that accuracy.

    Examples:
        How often does a culture of 1e8 cells have no mutant, one, or a jackpot?

        >>> import sbmlevo
        >>> model, size = sbmlevo.example("luria_delbruck"), "Sensitive + Resistant >= 1e8"
        >>> chances = sbmlevo.exact_distribution(model, "Resistant", [0, 1, ">=10000"], until=size)
        >>> [f"{p:.3g}" for p in chances]
        ['4.54e-05', '0.000227', '0.00101']
    """
    import pandas

    model = load(model)
    network, summed = network_of(model), counted_species("species", species, model)
    end, passage = checked_time(time), checked_passage(dilution, network)
    require_end(end, until, passage)
    sampling = Sampling(end, stop_condition(model, until), checked_fraction(fraction), passage)
    labels = _listed(counts)
    observations = [(as_count(summed, label),) for label in labels]
    with Monitor(1, False, timeout) as monitor:
        solver = Solver(monitor, negligible=_UNDERFLOW)
        method = BY_PROJECTION if solver.why_projection(model, sampling) else BY_FUNCTION
        found = solver.probabilities(model, sampling, observations)
        notes, doubts = solver.remarks(model, sampling, observations)
    if len(rows := np.flatnonzero(found.is_doubtful)):
        worst = rows[(found.log_errors[rows] - found.logs[rows]).argmax()]
        doubts.append(
            f"Round-off has cost {len(rows):,} of the probabilities their accuracy. The worst, for "
            f"{observations[worst][0]}, may be off by {math.exp(found.log_errors[worst]):.1g}."
        )
    for text in doubts:
        warnings.warn(text, SbmlevoWarning, stacklevel=2)
    values = np.exp(np.where(found.logs > found.log_errors, found.logs, -math.inf))
    index = [x if isinstance(x, str) else int(x) for x in labels]
    series = pandas.Series(values, pandas.Index(index, name=species), name="probability")
    series.attrs = {"method": method, "exact": LIMIT not in notes, "notes": notes + doubts}
    return series


def _listed(counts: Any) -> list[Any]:
    """The option `counts` as a list."""
    if isinstance(counts, range):
        require_memory(
            400.0 * len(counts), f"{len(counts):,} counts", "Ask for a tail, as '>=1000'."
        )
    labels = (
        list(counts) if isinstance(counts, Iterable) and not isinstance(counts, str) else [counts]
    )
    if not labels:
        raise OptionError("counts must have at least one count.")
    return labels
