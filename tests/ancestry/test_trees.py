"""Trees at sizes that no simulator of every cell reaches, and what can be done with them."""

import io
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import msprime
import numpy as np
import pytest
import tskit
from scipy import stats
from support import MODELS, P_MIN, command

import sbmlevo
from sbmlevo.ancestry import recorder
from sbmlevo.errors import ModelError, OptionError, RunError, SbmlevoError
from sbmlevo.evolution import RandomEffects, Regrowth, TableFitness, evolve

TUMOUR = (
    "S => 2 S; S; S => ; 0.5*S; S => S + R; 1e-3*S; R => 2 R; 1.2*R; R => ; 0.5*R; S = 1; R = 0"
)
TABLE = TableFitness({"ab": 1.0, "a'": 1.3}, eta=1e-3, death=0.2)


def tumours(**options):
    return sbmlevo.simulate(
        TUMOUR, 99, points=3, runs=8, seed=1, until="S + R >= 1e5", sample=20, **options
    )


def cultures(**options):
    return evolve(
        TABLE,
        20,
        population=50,
        dilution=Regrowth(2000, 10),
        points=3,
        runs=4,
        seed=1,
        sample=20,
        **options,
    )


def assert_same(first, second):
    assert first.runs == second.runs
    for run in range(first.runs):
        first.tree(run).tables.assert_equals(second.tree(run).tables)


@pytest.mark.parametrize("points", [2, 101])
def test_a_pair_from_1e12_cells(points):
    """With n lines left, two sampled ones have not merged with the chance (n - 1)/(n + 1).

    A pure birth process has a geometric n at time t, which gives this law of the time of the merger.
    """

    def has_merged_before(time):
        p = np.exp(-time)
        return 1 - 2 * p * (time - (1 - p)) / (1 - p) ** 2

    result = sbmlevo.simulate(
        "X => 2 X; X; X = 1", 99, points=points, runs=3000, seed=1, until="X >= 1e12", sample=2
    )
    ages = [result.tree(run).nodes_time[2] for run in range(result.runs)]
    assert stats.kstest(result.stop_time - ages, has_merged_before).pvalue > P_MIN


@pytest.mark.parametrize("points", [2, 11])
def test_a_pair_at_a_large_equilibrium_has_the_time_of_a_moran_model(points):
    """Two lines merge at the rate 2·birth/N. A span between output times is far longer than that."""
    model = "X => 2 X; X; X => ; X*X/1e6; X = 1e6"
    result = sbmlevo.simulate(
        model, 1e7, points=points, runs=1000, seed=1, tolerance=0.03, sample=2
    )
    ages = [result.tree(run).nodes_time.max() for run in range(result.runs)]
    assert stats.kstest(ages, stats.expon(scale=5e5).cdf).pvalue > P_MIN
    assert not result.exact


def test_a_short_lived_type_has_its_own_ages_in_a_long_run():
    model = "X => 2 X; X; X => X + W; 100*X; W => ; 100*W*W/1e6; X => ; X*X/1e6; X = 1e6; W = 1e6"
    sequence = sbmlevo.simulate(model, 100, points=2, tolerance=0.03, sample=400, seed=1).tree()
    assert stats.kstest(sequence.mutations_time, stats.expon(scale=0.01).cdf).pvalue > P_MIN
    with pytest.raises(RunError, match=r"timeout|the record of one run"):
        sbmlevo.simulate(model, 1e9, points=2, tolerance=0.03, sample=400, timeout=0.2)


def test_logistic_growth_whose_law_turns_negative():
    result = sbmlevo.simulate("X => 2 X; X*(1 - X/50); X = 1", 40, seed=1, sample=99)
    assert (result.tree().num_samples, result.tree().num_nodes) == (50, 99)


def test_ctrl_c_while_the_record_is_copied(monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(recorder.Recorder, "_keep_rows", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sbmlevo.simulate("A => B; A; A = 1e6; B = 0", 9, sample=3, workers=1)


def test_mutations_lead_from_the_founder_to_each_type():
    result = tumours().where("stopped")
    for run in range(result.runs):
        sequence = result.tree(run)
        tree = sequence.first()
        mutant = {u for mutation in sequence.mutations() for u in tree.nodes(mutation.node)}
        assert [node.metadata["type"] for node in sequence.nodes()] == [
            "SR"[u in mutant] for u in range(sequence.num_nodes)
        ]
        assert (sequence.num_samples, tree.num_roots) == (20, 1)
        assert sequence.metadata["time"] == result.stop_time[run] > tree.time(tree.root)
    assert (
        msprime.sim_mutations(sequence, rate=5, discrete_genome=False, random_seed=1).num_mutations
        > sequence.num_mutations
    )


def test_a_small_population_is_sampled_whole_and_an_extinct_one_is_empty():
    result = sbmlevo.simulate("X => 2 X; X; X => ; X; X = 2", 2, runs=50, seed=1, sample=10**9)
    sizes = [result.tree(run).num_samples for run in range(50)]
    assert sizes == result["X"][:, -1].tolist()
    assert 0 in sizes


def test_a_birth_that_is_written_without_its_parent():
    model = "=> S; S; => R; 0.1*S; => Q; 3/(1 + Q); S = 1; R = 0; Q = 0"
    sequence = sbmlevo.simulate(model, 5, seed=1, sample=10**4).tree()
    types = [sequence.node(u).metadata["type"] for u in sequence.samples()]
    assert sequence.num_mutations == types.count("R") > 0
    assert sequence.first().num_roots == 1 + types.count("Q") > 1


def test_a_law_decides_the_rate_and_the_reaction_the_parent():
    model = "Stem => Stem + X; X + 1; Stem => ; 0*Stem; Stem = 1; X = 0"
    sequence = sbmlevo.simulate(model, 3, seed=1, sample=1000, method="bnb").tree()
    assert sequence.num_mutations == sequence.num_samples - 1 > 3


@pytest.mark.parametrize("make", [tumours, cultures])
def test_trees_are_saved_and_do_not_depend_on_the_workers(make, tmp_path):
    result = make(workers=1)
    assert_same(result, make(workers=2, keep="summary"))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_same(result, make(executor=executor))
    result.save(tmp_path / "trees.nc")
    assert_same(result, sbmlevo.read_result(tmp_path / "trees.nc"))


def test_where_and_an_archive_keep_the_trees(tmp_path):
    result = tumours()
    chosen, first = result.where("stopped"), int(result.stopped.argmax())
    assert chosen.tree(0).metadata["run"] == first
    chosen.tree(0).tables.assert_equals(result.tree(first).tables)
    with pytest.warns(sbmlevo.SbmlevoWarning, match="SED-ML cannot"):
        chosen.save(tmp_path / "trees.omex")
    assert_same(chosen, sbmlevo.read_result(tmp_path / "trees.omex"))


def test_the_size_of_the_sample_does_not_change_the_runs():
    small, large = (sbmlevo.simulate(TUMOUR, 20, runs=20, seed=1, sample=k) for k in (1, 50))
    assert np.array_equal(small["R"], large["R"])


def test_random_effects_have_the_genotypes_of_their_history():
    history = evolve(
        RandomEffects(0.1, eta=1e-3, death=0),
        200,
        population=100,
        dilution=Regrowth(1e4, 100),
        seed=1,
        sample=30,
    )
    sequence, parents = history.tree(), history.genotypes.set_index("genotype")["parent"]
    assert sequence.num_mutations > 3
    for site in sequence.sites():
        assert parents[int(site.mutations[0].derived_state)] == int(site.ancestral_state)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            "conjugation: D + X => 2 D; D*X; D = 1; X = 9",
            "reaction 'conjugation', D \\+ X => 2 D, has several",
        ),
        ("X => 2 X; X; X = 1; cull: at time > 1: X = 1", "event 'cull' sets the count of 'X'"),
        ("mixed: => X; X + 1; X = 0", "reaction 'mixed' has no reactant"),
        ("x' = 1; x = 0", "needs individuals"),
    ],
)
def test_descent_must_be_plain(model, message):
    with pytest.raises(ModelError, match=message):
        sbmlevo.simulate(model, 2, sample=3)


def test_wrong_options(monkeypatch):
    for options, message in (
        ({"sample": 0}, "at least 1"),
        ({"sample": 2, "method": "tau-leap"}, "keeps no track of descent"),
    ):
        with pytest.raises(OptionError, match=message):
            sbmlevo.simulate(TUMOUR, 2, **options)
    with pytest.raises(OptionError, match="takes no `sample`"):
        sbmlevo.sweep(TUMOUR, {"S": [1, 2]}, 2, sample=2)
    with pytest.raises(OptionError, match="have no trees"):
        sbmlevo.simulate(TUMOUR, 2).tree()
    with pytest.raises(OptionError, match="run must be at most 7"):
        tumours().tree(8)
    monkeypatch.setitem(sys.modules, "tskit", None)
    with pytest.raises(SbmlevoError, match="extra 'trees'"):
        tumours().tree()


@pytest.mark.parametrize(
    "run",
    [
        lambda: sbmlevo.simulate("A => B; A; B => A; B; A = 1e9; B = 0", 1, sample=3),
        lambda: evolve(TABLE, 1e9, population=1e6, dilution=Regrowth(1e7, 10), sample=3),
    ],
)
def test_a_record_that_is_too_large(run, monkeypatch):
    monkeypatch.setattr(recorder, "_ALWAYS_FITS", 1e6)
    monkeypatch.setattr(recorder, "usable_memory", lambda: 1e7)
    with pytest.raises(RunError, match=r"the record of one run has passed.*Shorten the run"):
        run()


def test_the_commands_write_trees(tmp_path):
    common = "--sample", 12, "--seed", 1, "--t-end", 9
    done = command(
        "simulate", MODELS / "luria_delbruck.xml", *common, "--tree", "a.trees", cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (0, "")
    expected = sbmlevo.simulate(MODELS / "luria_delbruck.xml", 9, seed=1, sample=12).tree()
    tskit.load(tmp_path / "a.trees").tables.assert_equals(expected.tables)
    (tmp_path / "table.csv").write_text("genotype,birth,death\n(x,1,0\n(y,1,0\n")
    done = command(
        "evolve", "table.csv", "--population", 1, *common, "--tree", "b.nwk", cwd=tmp_path
    )
    (line,) = io.StringIO((tmp_path / "b.nwk").read_text())
    assert line.count("'(x_") + line.count("'(y_") == 12
    assert command("evolve", "--t-end", 1, "--tree", "c.nwk", cwd=tmp_path).returncode == 2
