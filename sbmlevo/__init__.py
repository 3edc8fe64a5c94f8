"""Stochastic simulation of SBML and Antimony models."""

import importlib
from typing import TYPE_CHECKING, Any

from sbmlevo.errors import SbmlevoError, SbmlevoWarning
from sbmlevo.version import __version__ as __version__

if TYPE_CHECKING:
    from sbmlevo.fitting.distribution import exact_distribution
    from sbmlevo.fitting.fit import fit
    from sbmlevo.fitting.results import Fit, Fits
    from sbmlevo.formats.conversion import convert
    from sbmlevo.formats.example_models import example
    from sbmlevo.formats.sources import load
    from sbmlevo.model.model import Model
    from sbmlevo.results.result import Result
    from sbmlevo.retrodiction.past import Past
    from sbmlevo.retrodiction.retrodict import retrodict
    from sbmlevo.routing.router import Classification
    from sbmlevo.saved_results import read_result
    from sbmlevo.simulation.simulate import classify, simulate
    from sbmlevo.simulation.sweeps import sweep

__all__ = [
    "Classification",
    "Fit",
    "Fits",
    "Model",
    "Past",
    "Result",
    "SbmlevoError",
    "SbmlevoWarning",
    "classify",
    "convert",
    "exact_distribution",
    "example",
    "fit",
    "load",
    "read_result",
    "retrodict",
    "simulate",
    "sweep",
]

# Each name is imported when it is first used, so that `import sbmlevo` loads no heavy library.
_MODULE_OF = {
    "Classification": "routing.router",
    "Fit": "fitting.results",
    "Fits": "fitting.results",
    "exact_distribution": "fitting.distribution",
    "fit": "fitting.fit",
    "Model": "model.model",
    "Result": "results.result",
    "convert": "formats.conversion",
    "example": "formats.example_models",
    "read_result": "saved_results",
    "Past": "retrodiction.past",
    "retrodict": "retrodiction.retrodict",
    "sweep": "simulation.sweeps",
    "classify": "simulation.simulate",
    "load": "formats.sources",
    "simulate": "simulation.simulate",
}


def __getattr__(name: str) -> Any:
    if name in ("evolution", "fixation", "tellurium"):
        return importlib.import_module(f"sbmlevo.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'sbmlevo' has no attribute '{name}'")
    from sbmlevo.resources import import_large

    value = globals()[name] = getattr(import_large(f"sbmlevo.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
