"""RoadRunner's selections as the columns of a run, and that run's state in the object."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlevo.errors import OptionError, UnknownIdError
from sbmlevo.model.network import Network

Column = NDArray[np.float64]


class Selections:
    """Ids and `[X]` are recorded by the run. RoadRunner works out the rest, such as `X'` or
    `ec(J, X)`, from the state in each row."""

    def __init__(self, r: Any, network: Network, selections: Sequence[str]) -> None:
        self._r = r
        self.names: list[str] = []
        self._own: list[str] = []
        self._theirs: list[str] = []
        for selection in selections:
            self.names.append(self._sorted_in(str(selection).strip(), network))
        species = network.definition.species
        self._variables = sorted(network.start, key=lambda name: name in species)  # sizes first
        self.recorded = self._own + self._variables

    def _sorted_in(self, name: str, network: Network) -> str:
        try:
            network.id_in(name)
        except UnknownIdError as unknown:
            if name.lower() == "time":
                return "time"
            try:
                self._r.getValue(name)
            except RuntimeError as error:
                if name.strip("[]").isidentifier():
                    raise unknown from None
                raise OptionError(f"RoadRunner cannot select '{name}': {error}") from None
            name = name.replace(" ", "").replace(",", ", ")  # as RoadRunner spells it
            self._theirs.append(name)
        else:
            self._own.append(name)
        return name

    def columns(self, times: Column, run: Mapping[str, Column], end: float) -> list[Column]:
        """The columns of a run. The object is left in its last state, at the time `end`."""
        found = {name: np.empty(len(times)) for name in self._theirs}
        try:
            for row, time in enumerate(times if found else ()):
                for name, column in found.items():
                    self._set_state(run, row, float(time))  # an analysis may have moved it
                    column[row] = np.real(self._r.getValue(name))  # as of `eigen(X)`
        finally:
            self._set_state(run, -1, end)
        known = {"time": times, **run, **found}
        return [known[name] for name in self.names]

    def _set_state(self, run: Mapping[str, Column], row: int, time: float) -> None:
        model = self._r.model
        model.setTime(time)
        for name in self._variables:
            model.setValue(name, float(run[name][row]))
