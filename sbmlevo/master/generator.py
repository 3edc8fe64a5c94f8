"""The generator (the matrix of transition rates) of a finite Markov chain, in sparse form.

A set of states is given as a mask: a boolean array with an entry for each state.
"""

from typing import Any, NamedTuple

import numpy as np

from sbmlevo.errors import ModelError
from sbmlevo.master.elimination import Elimination, log_sums
from sbmlevo.native.structs import Floats


class Generator(NamedTuple):
    """Transition i leads from state `sources[i]` to `targets[i]`, at the rate e^`log_rates[i]`."""

    sources: Any
    targets: Any
    log_rates: Floats
    size: int  # the number of states

    def graph(self) -> Any:
        """The sparse adjacency matrix of the transitions."""
        from scipy.sparse import csr_array

        edges = self.sources, self.targets
        return csr_array((np.ones(len(self.sources)), edges), (self.size, self.size))

    def reachable_from(self, starts: Any) -> Any:
        """The mask of the states that can be reached from the set `starts`, which it includes."""
        from scipy.sparse.csgraph import dijkstra

        if not starts.any():
            return starts
        graph, indices = self.graph(), np.flatnonzero(starts)
        # Older versions of SciPy take only 32 bits here.
        graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
        return np.isfinite(dijkstra(graph, indices=indices, unweighted=True, min_only=True))

    def leading_to(self, goal: Any) -> Any:
        """The mask of the states from which the set `goal` can be reached, which it includes."""
        return self._replace(sources=self.targets, targets=self.sources).reachable_from(goal)

    def communicating_classes(self) -> tuple[Any, Any]:
        """The number of each state's class, and the numbers of the classes that are never left."""
        from scipy.sparse.csgraph import connected_components

        label = connected_components(self.graph(), connection="strong")[1]
        crossing = label[self.sources] != label[self.targets]
        return label, np.setdiff1d(label, label[self.sources[crossing]])

    def restricted(self, inside: Any) -> "Generator":
        """The transitions among the states `inside`, which are numbered anew in their order."""
        place, kept = np.cumsum(inside) - 1, inside[self.sources] & inside[self.targets]
        sources, targets = place[self.sources[kept]], place[self.targets[kept]]
        return Generator(sources, targets, self.log_rates[kept], int(inside.sum()))

    def log_rates_into(self, inside: Any, goal: Any) -> Floats:
        """For each state `inside`, the logarithm of its total rate into the set `goal`.

        In place of a mask, `goal` may have a weight for each state, by which that rate counts.
        """
        place, kept = np.cumsum(inside) - 1, inside[self.sources] & (goal[self.targets] > 0)
        logs = self.log_rates[kept] + np.log(goal[self.targets[kept]], dtype=float)
        return log_sums(place[self.sources[kept]], logs, int(inside.sum()))

    def solver(self, inside: Any, absorbing: Any) -> Elimination:
        """Factorise the chain on the states `inside`, which ends when it enters `absorbing`.

        Transitions to states that are in neither set are blocked.
        """
        sources, targets, log_rates, _ = self.restricted(inside)
        return Elimination(sources, targets, log_rates, self.log_rates_into(inside, absorbing))


def require_one_closed_class(is_single: bool) -> None:
    """Refuse the stationary distribution of a model that has several."""
    if not is_single:
        raise ModelError(
            "This model can end in several states or sets of states that it never leaves, so it "
            "has no single stationary distribution. Ask for the fixation probability."
        )
