"""The observation and the prior."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sbmlevo import options
from sbmlevo.engine.states import change_matrix
from sbmlevo.engine.structs import Floats
from sbmlevo.errors import OptionError, SbmlevoWarning, listing, unknown_id
from sbmlevo.formats.conditions import read_formula
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, symbols
from sbmlevo.model.model import Model

Prior = str | Callable[..., float] | None


def observed_state(model: Model, observed: object) -> Floats:
    """The counts of the species that reactions change."""
    if not isinstance(observed, Mapping):
        raise OptionError(f"The observation must map species to counts, not be {observed!r:.80}.")
    counted, initial = (
        model._network.counted,
        dict(zip(model.species, model.initial_state, strict=True)),
    )
    for name in observed.keys() - initial.keys():
        raise unknown_id(name, model.species)
    if missing := [name for name in counted if name not in observed]:
        raise OptionError(
            f"The observation leaves out {listing(missing)}: it needs every species that "
            "reactions change."
        )
    counts = {
        name: float(options.whole(f"The observed count of '{name}'", observed[name]))
        for name in counted
    }
    for name in observed.keys() - counted.keys():
        value = evaluate(model._observable(name), counts | {TIME: 0.0})
        if not np.isclose(options.real(f"The observed '{name}'", observed[name]), value, 1e-9, 0):
            raise OptionError(
                f"The observation cannot be reached: the model holds '{name}' at {value:g}."
            )
    state, start = np.array(list(counts.values())), np.array([initial[name] for name in counted])
    if start.any() and len(counted) * len(model.reactions) < 10**6:
        changes, gap = change_matrix(model).T, state - start
        if (
            np.abs(changes @ np.linalg.lstsq(changes, gap)[0] - gap).max()
            > 1e-6 + 1e-12 * np.abs(gap).max()
        ):
            warnings.warn(
                "The observation cannot be reached from the model's initial state: a conserved "
                "total differs. The earlier states have the totals of the observation.",
                SbmlevoWarning,
                stacklevel=3,
            )
    return state


def prior_function(model: Model, prior: Prior) -> Callable[[Floats], Floats]:
    """From states to their prior weights."""
    if prior is None:
        return lambda states: np.ones(len(states))
    names = list(model._network.counted)
    weight = _one_state(model, prior, names)

    def weights(states: Floats) -> Floats:
        distinct, inverse = np.unique(states, axis=0, return_inverse=True)
        values = []
        for row in distinct.tolist():
            counts = dict(zip(names, row, strict=True))
            value = weight(counts)
            value = (
                value.item()
                if isinstance(value, np.generic | np.ndarray) and np.size(value) == 1
                else value
            )
            values.append(
                options.real(
                    f"The prior at {counts}",
                    float(value) if isinstance(value, bool) else value,
                    least=0,
                )
            )
        return np.array(values)[inverse.ravel()]

    return weights


def _one_state(model: Model, prior: Any, names: list[str]) -> Callable[[dict[str, float]], Any]:
    if not callable(prior):
        formula = read_formula("prior", prior, model)
        if TIME in symbols(formula):
            raise OptionError("The prior cannot depend on time.")
        return lambda counts: evaluate(formula, counts)
    try:
        parameters = list(inspect.signature(prior).parameters)
    except ValueError:
        parameters = []
    if parameters and set(parameters) <= set(names):
        return lambda counts: prior(**{name: int(counts[name]) for name in parameters})
    return lambda counts: prior({name: int(count) for name, count in counts.items()})
