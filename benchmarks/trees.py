"""The tree of a sample: its cost against the run alone, and against keeping every cell."""

import numba
import numpy as np
from common import hardware, interleaved, table

import sbmlevo
from sbmlevo.evolution import RandomEffects, evolve

SAMPLE = 300
CLONE = sbmlevo.load("X => 2 X; X; X => ; 0.5*X; X = 10")
# A driver raises the birth rate by 0.5%, and comes at one division in 20,000.
DRIVERS = sbmlevo.load(
    "".join(f"D{i} => 2 D{i}; {1 + i / 200}*D{i}; D{i} => ; 0.5*D{i}; D{i} = 0;" for i in range(5))
    + "".join(f"D{i} => D{i} + D{i + 1}; 5e-5*D{i};" for i in range(4))
).with_values({"D0": 10})
EFFECTS = RandomEffects(0.005, eta=5e-5, death=0.5)


@numba.njit
def every_cell(size):
    """Grow the same clone cell by cell, with each cell's mother and time of birth."""
    alive, mother, born = np.arange(size + 1), np.full(6 * size, -1), np.zeros(6 * size)
    count, cells, time = 10, 10, 0.0
    while 0 < count < size:
        time += np.random.exponential() / (1.5 * count)
        chosen = np.random.randint(count)
        if np.random.random() < 1 / 3:
            count -= 1
            alive[chosen] = alive[count]
        else:
            mother[cells : cells + 2], born[cells : cells + 2] = alive[chosen], time
            alive[chosen], alive[count] = cells, cells + 1
            count, cells = count + 1, cells + 2
    return mother, born


def row(name, run):
    """`run` takes the size of the sample, or None."""
    alone, with_tree = interleaved([lambda: run(None), lambda: run(SAMPLE).tree()], repeats=9)
    assert run(SAMPLE).tree().num_samples == SAMPLE
    stats = run(SAMPLE).stats
    return [
        name,
        stats.get("mutations", stats["steps"]),
        1e3 * alone,
        1e3 * with_tree,
        with_tree / alone,
    ]


def grown(model, size):
    until = f"{' + '.join(model.species)} >= {size}"
    return lambda k: sbmlevo.simulate(model, 99, seed=1, until=until, sample=k, workers=1)


def evolved(k):
    until = "population >= 1e9"
    return evolve(
        EFFECTS, 99, population=10, seed=1, until=until, sample=k, keep="summary", workers=1
    )


print(hardware())
rows = [
    row("One type, to 1e6", grown(CLONE, 1e6)),
    row("One type, to 1e12", grown(CLONE, 1e12)),
    row("A tumour of 1e9, by the number of drivers", grown(DRIVERS, 1e9)),
    row("The same in evolve, each driver a genotype", evolved),
]
table(["", "steps or mutations", "ms alone", "ms with the tree", "ratio"], rows)
(peer,) = interleaved([lambda: every_cell(10**6)], repeats=4)
print(f"Keeping every cell up to 1e6 takes {1e3 * peer:.0f} ms, before any tree is drawn.")
