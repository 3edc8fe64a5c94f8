"""What would bring runs within their timeout."""

from collections.abc import Iterator

from sbmlevo.methods.registry import METHODS
from sbmlevo.resources import usable_cores
from sbmlevo.simulation.monitor import LAST_RESORT, TimeLimitError
from sbmlevo.simulation.plan import Plan, classified
from sbmlevo.simulation.pool import Pool

_TOLERANCE = 0.03


def _option(name: str, value: object) -> str:
    return f"{name}={value!r} (--{name} {value})"


def _other_methods(plan: Plan) -> Iterator[str]:
    """The changes of options with which the router expects less work."""
    model, method, auto = plan.model, METHODS[plan.method], _option("method", "auto")

    def choice(tolerance: float | None, every_firing: bool = False) -> str:
        options = plan.t_end, tolerance, plan.until, plan.dilution, every_firing
        return classified(model, *options).method

    auto += " and no step" * bool(plan.tuning.step)
    exact = choice(None, plan.times is None)
    tolerance = plan.tuning.tolerance if method.leaps else _TOLERANCE
    rough = choice(tolerance)
    leaps = METHODS[rough].leaps
    if exact != plan.method and not (method.leaps and (leaps or exact != "bnb")):
        yield f"With {auto}, '{exact}' would be used, which is exact and should be faster."
    if plan.times is None:
        if rough == "bnb":
            yield "With output times in place of 'events' (--times), BNB would skip most firings."
    elif plan.tuning.step:
        yield "A longer step (--step) would take fewer leaps."
    elif leaps and rough != plan.method:
        option = _option("method", rough)
        if plan.classification and exact != "bnb":
            option = _option("tolerance", tolerance)
        yield f"With {option}, the runs would be approximate and should be much faster."
    elif method.leaps and tolerance < _TOLERANCE and choice(_TOLERANCE) != "direct":
        yield f"A larger tolerance, such as {_option('tolerance', _TOLERANCE)}, takes fewer leaps."


def _more_workers(pool: Pool, runs: int) -> Iterator[str]:
    if runs <= pool.workers:
        return
    if not pool.shares_memory:
        yield "An executor with more workers would do more runs at once."
    elif pool.workers < usable_cores():
        yield f"More runs would be done at once with {_option('workers', usable_cores())}."


def advise(error: Exception, plan: Plan, pool: Pool, runs: int) -> None:
    """If an error is a timeout of `runs` runs, held up at this plan, add what would help."""
    if isinstance(error, TimeLimitError) and (
        advice := " ".join([*_other_methods(plan), *_more_workers(pool, runs)])
    ):
        otherwise = f"{advice} Or {LAST_RESORT[0].lower()}{LAST_RESORT[1:]}"
        error.args = (str(error).replace(LAST_RESORT, otherwise),)
