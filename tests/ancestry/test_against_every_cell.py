"""The trees of samples, against a simulator that keeps every cell."""

import numpy as np
import pytest
from every_cell import Case, Reaction, assert_same_trees, reference

import sbmlevo
from sbmlevo.evolution import LinearFitness, Passage, Regrowth, SerialDilution, TableFitness, evolve

RUNS = 1500


def check(case, size=6, runs=RUNS, **options):
    result = sbmlevo.simulate(
        case.model(), case.t_end, runs=runs, seed=1, sample=size, **case.options() | options
    )
    assert_same_trees(
        result, reference(case, size, 2 * runs), [f"T{i}" for i in range(len(case.start))]
    )
    return result


def random_case(seed):
    """Several types with deaths, and a threshold and a dilution by turns. Odd seeds pass 1,000 cells."""
    random, top = np.random.default_rng(seed), 1600 if seed % 2 else 40
    types, wave = random.integers(2, 4), random.choice([0, 0, 0.8])
    reactions = []
    for i in range(types):
        other = (i + random.integers(1, types)) % types
        products = [(i, other), (other,), (other, other), (i, i, other)][random.integers(4)]
        reactions += [
            Reaction(i, (i, i), random.uniform(0.9, 1.3), wave * (i == 0)),
            Reaction(i, (), random.uniform(0, 0.6), dosed=random.choice([1, 2.5])),
            Reaction(i, products, random.choice([0.01, 0.1])),
        ]
    reactions += [Reaction(-1, (0,), 0.5)] * (random.random() < 0.3)
    start = (top // 8 if random.random() < 0.5 else 2, *random.integers(0, 2, types - 1))
    dilution = [
        None,
        Passage(3, interval=1.7),
        SerialDilution(top / 2, top / 5, interval=0.9),
        Regrowth(top * 0.8, 4),
    ][seed // 2 % 4]
    t_end = 12 if top > 1000 and start[0] == 2 else 6
    return Case(start, reactions, t_end, limit=top, dose_at=top * 0.7, dilution=dilution)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))]
)
def test_random_models(seed):
    check(random_case(seed), runs=600 if seed % 2 else RUNS, method="bnb")


GROWTH = [Reaction(0, (0, 0), 1), Reaction(0, (), 0.5)]
MUTANT = [Reaction(0, (0, 1), 0.05), Reaction(1, (1, 1), 1.1), Reaction(1, (), 0.4)]
CASES = {
    "no threshold, so that a span is long": Case((3, 0), GROWTH + MUTANT, 7),
    "a decline": Case((300,), [Reaction(0, (0, 0), 1), Reaction(0, (), 1.5)], 7),
    "balance": Case((4,), [Reaction(0, (0, 0), 1), Reaction(0, (), 1)], 12),
    "rates in time": Case(
        (1,), [Reaction(0, (0, 0), 1, wave=1), Reaction(0, (), 0.3, wave=0.5)], 6
    ),
    "inflow": Case((2,), [*GROWTH, Reaction(-1, (0,), 1.5)], 4),
    "inflow, and deaths in time": Case(
        (1,), [Reaction(0, (0, 0), 1), Reaction(0, (), 0.8, wave=1), Reaction(-1, (0,), 0.7)], 5
    ),
    "types that do not divide": Case(
        (5, 0),
        [Reaction(-1, (0,), 2), Reaction(0, (1,), 1), Reaction(1, (0,), 0.5), Reaction(1, (), 0.3)],
        3,
    ),
    "crowding": Case(
        (2, 0),
        [
            Reaction(0, (0, 0), 1),
            Reaction(0, (), 30, crowding=1),
            *MUTANT[:1],
            Reaction(1, (), 0.4),
        ],
        25,
    ),
    "a cell cycle of two stages": Case(
        (1, 0), [Reaction(0, (1,), 2), Reaction(1, (0, 0), 2)], 9, limit=50
    ),
    "three offspring": Case((1,), [Reaction(0, (0, 0, 0), 1), Reaction(0, (), 0.5)], 9, limit=12),
}


@pytest.mark.parametrize("name", CASES)
def test_each_way_of_sampling_a_class(name):
    check(CASES[name], method="bnb")


@pytest.mark.parametrize("method", ["direct", "sdm", "rssa"])
def test_methods_that_go_event_by_event(method):
    check(random_case(2), method=method)


CROWDED = [
    Reaction(i, products, rate, crowding=not products)
    for i in (0, 1)
    for products, rate in (((i, i), 1), ((), 0.4))
]


@pytest.mark.parametrize(
    "switching", [0.3, *(pytest.param(rate, marks=pytest.mark.slow) for rate in (0.002, 3))]
)
def test_with_a_tolerance(switching):
    """At 2,500 cells, switching is single, in batches or linearised."""
    case = Case((20, 0), [*CROWDED, Reaction(0, (1,), switching), Reaction(1, (0,), switching)], 14)
    result = check(case, size=10, runs=300, method="bnb-leap", tolerance=0.03)
    assert result.tree().metadata["exact"] is False


@pytest.mark.parametrize(
    ("options", "wave"),
    [
        ({"until": "population >= 40"}, 0),
        ({"until": "population >= 1500"}, 0),
        ({"dilution": Regrowth(30, 4)}, 0),
        ({"dilution": SerialDilution(1200, 300, interval=0.9)}, 0),
        ({"dilution": Passage(3, interval=1.7), "birth_law": "birth*(1 + 0.8*sin(3*time))"}, 0.8),
    ],
)
def test_evolve(options, wave):
    births, eta, founders = (
        [1.0, 1.3, 0.7, 1.1],
        0.02,
        60 if "1200" in str(options) or "1500" in str(options) else 2,
    )
    names = ["00", "01", "10", "11"]
    landscape = TableFitness(dict(zip(names, births, strict=True)), eta=eta, death=0.3)
    reactions = []
    for i, birth in enumerate(births):
        each = eta * birth
        reactions += [
            Reaction(i, (i, i), birth, wave),
            Reaction(i, (), 0.3),
            *(Reaction(i, (i, i ^ bit), each, wave) for bit in (1, 2)),
        ]
    limit = float(options.get("until", "inf").split()[-1])
    case = Case((founders, 0, 0, 0), reactions, 8, limit=limit, dilution=options.get("dilution"))
    runs = RUNS if founders == 2 else 600
    history = evolve(
        landscape, 8, population=founders, points=5, runs=runs, seed=1, sample=6, **options
    )
    assert_same_trees(history, reference(case, 6, 2 * runs), names)


def test_evolve_with_classes_that_come_and_go():
    """Few cells on many genotypes, so that the places of classes are used again."""
    history = evolve(
        LinearFitness(0.05, 0.4, death=0.8),
        30,
        population=5,
        dilution=Regrowth(20, 2),
        runs=200,
        seed=1,
        sample=20,
    )
    for run in range(history.runs):
        sequence = history.tree(run)
        types = [sequence.node(u).metadata["type"] for u in sequence.samples()]
        counts = history.abundance(run).iloc[-1]
        assert sorted(types) == sorted(np.repeat(counts.index, counts.astype(int)))
        tree, steps = sequence.first(), dict.fromkeys(range(sequence.num_nodes), 0)
        for site in sequence.sites():
            (mutation,) = site.mutations
            change = int(mutation.derived_state) - int(site.ancestral_state)
            assert abs(change) == 1
            for u in tree.nodes(mutation.node):
                steps[u] += change
        assert all(1 + steps[node.id] == node.metadata["type"] for node in sequence.nodes())
