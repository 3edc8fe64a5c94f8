"""Windows of time over which the rates that depend on it have tight, guaranteed bounds.

The windows follow from the rates alone, never from the output times.
"""

import math

import numpy as np

from sbmlevo.engine.bounds import bounds_of
from sbmlevo.engine.run import Run, is_blocked, just_after, propensity, times_terms
from sbmlevo.engine.status import BAD_RATE, OK, UNBOUNDED_RATE
from sbmlevo.engine.tables import NOW
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import Struct

_MAX_CRAWL = 10_000
_SLACK = 0.25  # the relative gap between the bounds that thinning always tolerates


class Windows(Struct):
    """The window that a run is in."""

    run: Run
    width: float
    end: float
    limit: float  # beyond which the rates are not known yet
    crawl: int  # windows in a row that hold a single instant


@kernel
def _is_tight(windows: Windows, width: float) -> bool:
    """Store the ceilings over the run's window, and say whether they are good enough."""
    run = windows.run
    tables, least, gap = run.tables, 0.0, 0.0
    for i in range(len(tables.timed)):
        channel = tables.timed[i]
        lo, hi = bounds_of(run.window, channel)
        run.factors[channel] = hi
        if not is_blocked(tables, channel, run.values):
            lo = max(lo, 0.0)
            least += times_terms(tables, channel, lo, run.values)
            gap += times_terms(tables, channel, hi - lo, run.values)
            if not gap < math.inf:
                run.culprit = channel
                return False
    return gap <= _SLACK * least or gap * width <= 1 + len(run.factors) / 16


@kernel_entry
def open_window(windows: Windows) -> int:
    """Begin a window at the run's time: twice as wide as the last one, or as narrow as need be."""
    run = windows.run
    now, width = run.values[NOW], min(2 * windows.width, 1e300)
    run.window.start = now
    while True:
        end = max(min(now + width, windows.limit), just_after(now))
        run.window.end = np.nextafter(end, 0.0)  # nothing fires at the end itself
        run.budget -= 4 * len(run.tables.timed)
        if _is_tight(windows, end - now):
            break
        if run.window.end == now:
            finite = propensity(run, run.culprit, run.values) < math.inf
            return UNBOUNDED_RATE if finite else BAD_RATE
        width = min(width, windows.limit - now) / 2
    windows.crawl = windows.crawl + 1 if end - now < 1e-13 * now or end < 1e-300 else 0
    windows.width, windows.end = end - now, end
    run.patience = 16 + len(run.factors) // 4
    run.stale = True
    return UNBOUNDED_RATE if windows.crawl > _MAX_CRAWL else OK
