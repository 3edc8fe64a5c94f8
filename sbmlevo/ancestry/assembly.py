"""Building a tree from the operations of `coalescent.py`, which say nothing of which lines."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sbmlevo.ancestry.coalescent import ARRIVE_AND_MERGE, END, MERGE, RENAME, TAKE, TAKE_SIBLING
from sbmlevo.results.trees import ROOT, Tree

_LEAST_AGE = 1e-300  # of a node that has children, since a tree may have no branch of length 0


class Assembly:
    """A tree that grows from its sample towards its roots. Ages count back from `end_time`.

    A *line* is the latest node on it, with the label of the type that it has at present.
    """

    def __init__(
        self, classes: list[int], labels: list[int], end_time: float, random: np.random.Generator
    ) -> None:
        self._end_time, self._random, self._samples = end_time, random, len(classes)
        self._ages, self._types, self._parents = [0.0] * len(classes), labels, [ROOT] * len(classes)
        self._mutations: list[tuple[int, float, int, int]] = []  # node, age, old type, new type
        self._lines: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by class
        for node, index in enumerate(classes):
            self._lines[index].append((node, labels[node]))
        self._uniforms: list[float] = []

    def _below(self, count: int) -> int:
        """Draw one of 0, ..., count - 1."""
        if not self._uniforms:
            self._uniforms = self._random.random(256).tolist()
        return int(self._uniforms.pop() * count)

    def _take(self, index: int) -> tuple[int, int]:
        """Remove one line of a class at random, and return it."""
        lines = self._lines[index]
        chosen = self._below(len(lines))
        lines[chosen], lines[-1] = lines[-1], lines[chosen]
        return lines.pop()

    def _join(self, lines: list[tuple[int, int]], label: int, age: float) -> tuple[int, int]:
        """The line of an individual of some type, whose offspring at an age are the given lines."""
        self._mutations += [(node, age, label, own) for node, own in lines if own != label]
        if len(lines) == 1:
            return lines[0][0], label
        for node, _ in lines:
            self._parents[node] = len(self._ages)
            age = max(age, math.nextafter(self._ages[node], math.inf), _LEAST_AGE)
        self._ages.append(age)
        self._types.append(label)
        self._parents.append(ROOT)
        return len(self._ages) - 1, label

    def apply(self, operations: Iterable[list[int]], times: Iterable[float]) -> None:
        """Carry out some operations, which must include all those of each row that they are of."""
        families: list[list[tuple[int, int]]] = []  # the lines that were taken, by firing
        for (code, index, number), time in zip(operations, times, strict=True):
            age = self._end_time - time
            if code == MERGE:
                pair = [self._take(index), self._take(index)]
                self._lines[index].append(self._join(pair, pair[0][1], age))
            elif code == END:
                self._take(index)
            elif code == TAKE:
                families.append([self._take(index)])
            elif code == TAKE_SIBLING:
                families[self._below(len(families))].append(self._take(index))
            elif code == RENAME:
                self._lines[number] = self._lines.pop(index)
            else:
                family = families.pop() + ([self._take(index)] if code == ARRIVE_AND_MERGE else [])
                self._lines[index].append(self._join(family, number, age))

    @property
    def size(self) -> int:
        """The number of nodes and mutations so far."""
        return len(self._ages) + len(self._mutations)

    def tree(self) -> Tree:
        """The tree as it now is."""
        ages, parents = np.array(self._ages), np.array(self._parents, np.int64)
        nodes, times, old, new = (
            zip(*self._mutations, strict=True) if self._mutations else ((),) * 4
        )
        on = np.array(nodes, np.int64)
        # A mutation at a split lies on the branch below it, so it must be a little younger.
        oldest = np.where(parents[on] == ROOT, math.inf, np.nextafter(ages[parents[on]], 0.0))
        return Tree(
            is_sample=np.arange(len(ages)) < self._samples,
            age=ages,
            type=np.array(self._types, np.int64),
            parent=parents,
            mutation_node=on,
            mutation_age=np.clip(np.array(times, float), ages[on], oldest),
            mutation_from=np.array(old, np.int64),
            mutation_to=np.array(new, np.int64),
        )
