"""How a result came about: all that is needed to repeat it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

import sbmlevo
from sbmlevo.methods.registry import METHODS

if TYPE_CHECKING:
    from sbmlevo.simulation.plan import Plan


@functools.cache
def versions() -> dict[str, str]:
    """The versions of this package and of the libraries that bear on its numbers."""
    libraries = "numba", "llvmlite", "numpy", "python-libsbml"
    return {"sbmlevo": sbmlevo.__version__} | {name: metadata.version(name) for name in libraries}


@dataclass(frozen=True)
class Provenance:
    """The model and the options of a call. A table that was read back has none of them."""

    options: dict[str, Any] = field(default_factory=dict)  # of `simulate`, as JSON holds them
    exact: bool | None = None
    model_name: str = ""
    time_unit: str = ""
    document: bytes = field(default=b"", repr=False)  # SBML, compressed with zlib
    system_size: float = 1.0
    values: dict[str, float] = field(default_factory=dict)  # given to `with_values`
    versions: dict[str, str] | None = None  # None for those that are installed
    path: str = ""

    @staticmethod
    def of(plan: Plan, seed: int) -> Provenance:
        """The provenance of a plan's result."""
        method, tuning, definition = (
            METHODS[plan.method],
            plan.tuning,
            plan.model._network.definition,
        )
        options: dict[str, Any] = {"method": plan.method, "seed": seed, "t_end": plan.t_end}
        if not method.exact:
            options["tolerance"] = dict(tuning.by_species) or tuning.tolerance
            options |= {name: getattr(tuning, name) for name in method.options}
            if not tuning.step:
                options.pop("step", None)
        if plan.times is None:
            options["times"] = "events"
        if plan.until is not None:
            options["until"] = plan.until
        return Provenance(
            options,
            plan.exact,
            definition.name,
            definition.time_unit,
            definition.document,
            plan.model.system_size,
            plan.model._given,
            path=definition.path,
        )
