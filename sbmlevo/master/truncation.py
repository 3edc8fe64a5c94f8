"""How far a finite state projection for an exact distribution must go, and how far it may."""

import math
from collections.abc import Iterator

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.master.counts import ACCURACY, SMALLEST, Probabilities, Sampling
from sbmlevo.master.states import RateTable
from sbmlevo.master.uniformisation import MAX_WORK
from sbmlevo.native.structs import Floats

FIRST_STATES = 128
MAX_STATES = 2**19

_FEW_STATES = 512  # up to so many, a search is quicker than a forecast
_MARGIN = 8  # by which the forecast may be too high


class TooLargeError(ModelError):
    """A finite state projection would need too many states, or too much work."""


def too_large(need: str) -> TooLargeError:
    """The error for a projection beyond a limit. `distributions.py` says why one was needed."""
    return TooLargeError(f"its finite state projection would need {need}")


def sizes(table: RateTable, sampling: Sampling | None, first: int = FIRST_STATES) -> Iterator[int]:
    """Yield numbers of states that double, and raise `TooLargeError` when they are too many.

    If the `sampling` is given, a forecast of the model's run from its start can refuse early.
    """
    size = first
    while size <= MAX_STATES:
        if sampling and size > _FEW_STATES:
            _refuse_by_forecast(table, sampling)
            sampling = None
        yield size
        size *= 2
    raise too_large(f"more than {MAX_STATES:,} states, which is the limit")


def _refuse_by_forecast(table: RateTable, sampling: Sampling) -> None:
    """Raise `TooLargeError` if the mean field shows that the limits would be passed by far."""
    from sbmlevo.routing.forecast import forecast

    network, time = table.network, sampling.time
    is_timed = time is not None and time < math.inf
    expected = forecast(network, time if is_timed else None, sampling.until)
    columns = [expected.names.index(name) for name in network.counted]
    path = np.array([sampling.first_state(network), *(s.counts[columns] for s in expected.path)])
    # The states are a box about the path, in as many dimensions as conservation laws leave.
    widths = np.sort(np.ptp(path, axis=0) + 2 * np.sqrt(path.max(axis=0)) + 1)[::-1]
    widths = widths[: np.linalg.matrix_rank(table.changes)]
    states = math.prod(widths.tolist())
    if states > _MARGIN * MAX_STATES:
        raise too_large(f"about {states:.0e} states, and the limit is {MAX_STATES:,}")
    if is_timed and (work := expected.events * states * len(table.changes)) > _MARGIN * MAX_WORK:
        raise too_much_work(work, states)


def too_much_work(work: float, states: float) -> TooLargeError:
    """The error for a projection whose states are not too many, but whose rates are too high."""
    return too_large(
        f"about {work:.0e} operations on {states:,.0f} states, and the limit is {MAX_WORK:.0e}"
    )


def with_error(found: Floats, error: float | Floats) -> Probabilities:
    """Probabilities with a bound on their absolute error."""
    with np.errstate(divide="ignore"):
        return Probabilities(np.log(np.maximum(found, error)), np.log(error + 0 * found))


def is_settled(found: Floats, error: float | Floats) -> bool:
    """Whether an error is small enough. It is well within the promise, so that a likelihood does
    not jump where the number of states does.
    """
    return bool((error <= 1e-3 * ACCURACY * np.maximum(found, SMALLEST)).all())
