"""A plain simulator that keeps every cell that ever lived, as a reference for trees.

Each firing ends its parent and makes a new cell for each of its products, the parent's own included.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy import stats
from support import P_MIN

from sbmlevo.evolution import Passage, Regrowth, SerialDilution


class Reaction(NamedTuple):
    """Its rate for one cell is rate·(1 + wave·sin 3t)·(population/1000)^crowding, times `dosed` once a dose is given."""

    parent: int  # -1 for inflow
    products: tuple
    rate: float
    wave: float = 0.0
    crowding: int = 0
    dosed: float = 1.0


class Case(NamedTuple):
    start: tuple
    reactions: list
    t_end: float
    limit: float = np.inf  # of the population, at which a run stops
    dose_at: float = np.inf  # the population at which the dose is given
    dilution: object = None

    def model(self):
        """The same as Antimony, with the species T0, T1, ..."""
        lines = [f"T{i} => ; 0*T{i}; T{i} = {n}" for i, n in enumerate(self.start)]
        for parent, products, rate, wave, crowding, dosed in self.reactions:
            name = f"T{parent}" if parent >= 0 else ""
            factors = [
                rate,
                name,
                wave and f"(1 + {wave}*sin(3*time))",
                crowding and f"({self.total})/1000",
            ]
            factors.append(dosed != 1 and f"(1 + {dosed - 1}*dose)")
            lines.append(
                f"{name} => {' + '.join(f'T{i}' for i in products)}; {'*'.join(map(str, filter(None, factors)))}"
            )
        dose = [f"at {self.total} >= {self.dose_at}: dose = 1"] * (self.dose_at < np.inf)
        return "\n".join([*lines, "dose = 0", *dose])

    @property
    def total(self):
        return " + ".join(f"T{i}" for i in range(len(self.start)))

    def options(self):
        return {
            "points": 4,
            "dilution": self.dilution,
            "until": f"{self.total} >= {self.limit}" if self.limit < np.inf else None,
        }


@numba.njit
def _thin(alive, counts, kept):
    for kind in range(len(counts)):
        survivors = 0
        for i in range(counts[kind]):
            if np.random.random() < kept:
                alive[kind, survivors] = alive[kind, i]
                survivors += 1
        counts[kind] = survivors


@numba.njit
def _run(start, table, products, ends, protocol, alive, mother, born, kind):
    """Fill in each cell's mother, time of birth and type. Returns the end and the living cells."""
    t_end, limit, dose_at = ends
    interval, above, target, factor, capacity = protocol
    counts, cells, time, checks, is_dosed = np.zeros(len(start), np.int64), 0, 0.0, 1, False
    for i in range(len(start)):
        for _ in range(start[i]):
            mother[cells], born[cells], kind[cells], alive[i, counts[i]] = -1, 0.0, i, cells
            cells, counts[i] = cells + 1, counts[i] + 1
    bounds = np.zeros(len(table))
    while counts.sum() < limit:
        is_dosed |= counts.sum() >= dose_at
        while counts.sum() >= capacity:
            _thin(alive, counts, 1 / factor)
        for r in range(len(table)):
            parent, rate, wave, crowding, dosed = table[r]
            bounds[r] = (
                rate * (1 + wave) * (counts.sum() / 1000) ** crowding * (dosed if is_dosed else 1)
            )
            bounds[r] *= counts[int(parent)] if parent >= 0 else 1
        time += np.random.exponential() / bounds.sum() if bounds.sum() else np.inf
        if time > checks * interval and checks * interval <= t_end:
            time, checks = checks * interval, checks + 1
            if factor or counts.sum() > above:
                _thin(alive, counts, 1 / factor if factor else target / counts.sum())
            continue
        if time > t_end:
            time = t_end
            break
        r = np.searchsorted(np.cumsum(bounds), np.random.random() * bounds.sum())
        parent, wave, cell = int(table[r, 0]), table[r, 2], -1
        if np.random.random() * (1 + wave) > 1 + wave * np.sin(3 * time):
            continue
        if parent >= 0:
            i, counts[parent] = np.random.randint(counts[parent]), counts[parent] - 1
            cell, alive[parent, i] = alive[parent, i], alive[parent, counts[parent]]
        for i in products[r]:
            if i >= 0:
                assert cells < len(mother) and counts[i] < alive.shape[1]
                mother[cells], born[cells], kind[cells], alive[i, counts[i]] = cell, time, i, cells
                cells, counts[i] = cells + 1, counts[i] + 1
    return time, np.array([alive[i, j] for i in range(len(counts)) for j in range(counts[i])])


@numba.njit
def _summaries(start, table, products, ends, protocol, size, runs, seed):
    """The numbers that `summary` describes, for each run."""
    np.random.seed(seed)
    alive = np.zeros((len(start), 100_000), np.int64)
    mother, born, kind = (
        np.zeros(2_000_000, np.int64),
        np.zeros(2_000_000),
        np.zeros(2_000_000, np.int64),
    )
    found = np.zeros((runs, 7 + len(start)))
    for row in found:
        end, living = _run(start, table, products, ends, protocol, alive, mother, born, kind)
        np.random.shuffle(living)
        # Each line is at a cell, and has the age of its last merger and the number of cells below it.
        lines = {cell: (0.0, 1) for cell in living[:size]}  # noqa: C420 (Numba has no fromkeys)
        for cell in lines:
            row[7 + kind[cell]] += 1
        while lines:
            cell = max(lines.keys())  # the youngest
            (age, below), up = lines.pop(cell), mother[cell]
            if up < 0:
                row[3] += 1
                continue
            now = end - born[cell]
            if kind[up] != kind[cell]:
                row[4], row[5], row[6] = row[4] + 1, row[5] + now, row[6] + below
            if up in lines:
                other_age, other_below = lines[up]
                row[0] = max(row[0], now)
                row[1] += 2 * now - age - other_age
                row[2] += now * ((below == 1) + (other_below == 1))
                age, below = now, below + other_below
            lines[up] = age, below
    return found


def reference(case, size, runs, seed=1):
    table = np.array([(r.parent, *r[2:]) for r in case.reactions], float)
    products = np.array([(*r.products, -1, -1, -1)[:3] for r in case.reactions])
    d, never = case.dilution, np.inf
    protocol = (
        (d.interval, d.limit, d.target, 0, never)
        if isinstance(d, SerialDilution)
        else (d.interval, never, 0, d.factor, never)
        if isinstance(d, Passage)
        else (never, never, 0, d.factor, d.capacity)
        if isinstance(d, Regrowth)
        else (never, never, 0, 0, never)
    )
    ends = np.array([case.t_end, case.limit, case.dose_at], float)
    return _summaries(
        np.array(case.start), table, products, ends, np.array(protocol, float), size, runs, seed
    )


STATISTICS = [
    "age of the oldest root",
    "total length",
    "length of the tips",
    "roots",
    "mutations",
    "their ages",
    "cells below them",
]


def summary(sequence, types):
    """The `STATISTICS` of a tskit tree, and the number of each type in its sample."""
    tree, nodes = sequence.first(), [int(u) for u in sequence.mutations_node]
    sampled = [sequence.node(u).metadata["type"] for u in sequence.samples()]
    return [
        sequence.nodes_time.max(initial=0),
        tree.total_branch_length,
        sum(map(tree.branch_length, sequence.samples())),
        tree.num_roots,
        sequence.num_mutations,
        sequence.mutations_time.sum(),
        sum(map(tree.num_samples, nodes)),
        *map(sampled.count, types),
    ]


def assert_same_trees(result, expected, types):
    """Compare each statistic in its distribution, and in its mean."""
    found = np.array([summary(result.tree(run), types) for run in range(result.runs)])
    for name, ours, theirs in zip(
        [*STATISTICS, *types], found.T.round(9), expected.T.round(9), strict=True
    ):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > P_MIN, name
        error = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
        assert abs(ours.mean() - theirs.mean()) <= 5.5 * error, name
