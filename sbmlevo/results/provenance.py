"""How a result came about: all that is needed to repeat it."""

from __future__ import annotations

import functools
import zlib
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

import sbmlevo
from sbmlevo.methods.registry import METHODS
from sbmlevo.model.dilution import as_saved
from sbmlevo.model.model import network_of

if TYPE_CHECKING:
    from sbmlevo.model.model import Model
    from sbmlevo.simulation.plan import Plan


_SAVED = ("options", "exact", "model_name", "time_unit", "system_size", "values", "versions")


@functools.cache
def versions() -> dict[str, str]:
    """The versions of this package and of the libraries that bear on its numbers."""
    libraries = "numba", "llvmlite", "numpy", "python-libsbml"
    return {"sbmlevo": sbmlevo.__version__} | {name: metadata.version(name) for name in libraries}


def model_facts(model: Model) -> dict[str, Any]:
    """What makes a model again, as JSON can hold it, and the versions that ran it."""
    sbml = zlib.decompress(network_of(model).definition.document).decode()
    return {
        "versions": versions(),
        "system_size": model.system_size,
        "combinatorial": model.combinatorial,
        "values": network_of(model).given,
        "sbml": sbml,
    }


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
    files: tuple[str, ...] = ()  # that the model was read from
    combinatorial: bool = False

    @staticmethod
    def of(plan: Plan, seed: int) -> Provenance:
        """The provenance of a plan's result."""
        method, tuning, definition = (
            METHODS[plan.method],
            plan.tuning,
            network_of(plan.model).definition,
        )
        options: dict[str, Any] = {"method": plan.method, "seed": seed, "t_end": plan.t_end}
        if not method.exact:
            options["tolerance"] = dict(tuning.by_species) or tuning.tolerance
            options |= {name: getattr(tuning, name) for name in method.options}
            if not tuning.step:
                options.pop("step", None)
        if plan.times is None:
            options["times"] = "events"
        if plan.dilution:
            options["dilution"] = as_saved(plan.dilution)
        if plan.until is not None:
            options["until"] = plan.until
        return Provenance(
            options,
            plan.exact,
            definition.name,
            definition.time_unit,
            definition.document,
            plan.model.system_size,
            network_of(plan.model).given,
            files=definition.files,
            combinatorial=definition.combinatorial,
        )

    def saved(self) -> dict[str, Any]:
        """The provenance as JSON can hold it."""
        facts = {key: getattr(self, key) for key in (*_SAVED, "combinatorial")}
        sbml = zlib.decompress(self.document).decode() if self.document else ""
        return facts | {"versions": self.versions or versions(), "sbml": sbml}

    @staticmethod
    def restored(saved: dict[str, Any]) -> Provenance:
        """The inverse of `saved`."""
        document = zlib.compress(saved["sbml"].encode(), 1) if saved["sbml"] else b""
        facts = {key: saved[key] for key in _SAVED}
        return Provenance(
            document=document, combinatorial=saved.get("combinatorial", False), **facts
        )
