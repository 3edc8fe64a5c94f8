"""What would bring runs within their timeout."""

from sbmlevo.methods.registry import METHODS
from sbmlevo.resources import usable_cores
from sbmlevo.routing.router import Classification
from sbmlevo.simulation.ensemble import Pool
from sbmlevo.simulation.monitor import LAST_RESORT, TimeLimitError
from sbmlevo.simulation.plan import Plan, classified

_TOLERANCE = 0.03


def _option(name: str, value: object) -> str:
    return f"{name}={value!r} (--{name} {value})"


def _faster_method(plan: Plan) -> str | None:
    """A change of options with which the router expects far less work."""

    def choice(tolerance: float | None, every_firing: bool = False) -> Classification:
        return classified(
            plan.model, plan.t_end, tolerance, plan.until, plan.dilution, every_firing
        )

    method, auto = METHODS[plan.method], _option("method", "auto")
    exact = choice(None, plan.times is None).method
    # Among the methods that take events one by one, only the size of the network tells.
    if exact != plan.method and (
        exact == "bnb"
        or plan.method == "bnb"
        or (exact == "rssa" and not method.leaps and len(plan.model._network.channels) > 100)
    ):
        return f"With {auto}, '{exact}' would be used, which is exact and should be faster."
    if plan.times is None:
        grid = "With output times in place of 'events' (--times), BNB would skip most firings."
        return grid if choice(None).method == "bnb" else None
    tolerance = plan.tuning.tolerance if method.leaps else _TOLERANCE
    rough = choice(tolerance).method
    if not METHODS[rough].leaps:
        return None
    if plan.tuning.step:
        return "A longer step (--step), or none, would take fewer leaps."
    if rough == plan.method:
        return (
            f"A larger tolerance, such as {_option('tolerance', _TOLERANCE)}, takes fewer leaps."
            if tolerance < _TOLERANCE
            else None
        )
    changes = [] if plan.classification else [auto]
    changes += [] if method.leaps else [_option("tolerance", tolerance)]
    return (
        f"With {' and '.join(changes)}, '{rough}' would be used, which is approximate and "
        "should be much faster."
    )


def _more_workers(pool: Pool, runs: int) -> str | None:
    if runs <= pool.workers:
        return None
    if not pool.shares_memory:
        return "An executor with more workers would do more runs at once."
    if pool.workers < usable_cores():
        return f"More runs would be done at once with {_option('workers', usable_cores())}."
    return None


def advise(error: Exception, plan: Plan, pool: Pool, runs: int) -> None:
    """If an error is a timeout of `runs` runs, held up at this plan, add what would help."""
    if isinstance(error, TimeLimitError) and (
        advice := " ".join(filter(None, [_faster_method(plan), _more_workers(pool, runs)]))
    ):
        otherwise = f"{advice} Or {LAST_RESORT[0].lower()}{LAST_RESORT[1:]}"
        error.args = (str(error).replace(LAST_RESORT, otherwise),)
