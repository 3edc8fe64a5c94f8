"""BNB's whole distribution, against master equations, closed forms and the direct method."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import (
    MODELS,
    WORKLOADS,
    assert_distribution,
    assert_follows,
    assert_moments,
    assert_same_distribution,
    final_states,
    master_equation,
)

import sbmlevo

BIRTHS = "X => 2 X; 0.8*X; X => ; 0.5*X; Y => 2 Y; 0.4*Y; Y => ; 0.6*Y;"
LIFE = [
    ((1, 0), lambda x, y: 0.8 * x),
    ((-1, 0), lambda x, y: 0.5 * x),
    ((0, 1), lambda x, y: 0.4 * y),
    ((0, -1), lambda x, y: 0.6 * y),
]
NETWORKS = {
    "parent stays": (BIRTHS + "X => X + Y; 0.3*X", [*LIFE, ((0, 1), lambda x, y: 0.3 * x)]),
    "parent is lost, both ways": (
        BIRTHS + "X => Y; 0.3*X; Y => X; 0.5*Y",
        [*LIFE, ((-1, 1), lambda x, y: 0.3 * x), ((1, -1), lambda x, y: 0.5 * y)],
    ),
    "several products": (
        BIRTHS + "X => 2 Y; 0.2*X; Y => X + 2 Y; 0.1*Y; X => 3 X; 0.1*X",
        [
            *LIFE,
            ((-1, 2), lambda x, y: 0.2 * x),
            ((1, 1), lambda x, y: 0.1 * y),
            ((2, 0), lambda x, y: 0.1 * x),
        ],
    ),
    "inflow": (
        BIRTHS + "=> X; 0.7; => Y; 0.4 + 0.2*(X + Y)",
        [*LIFE, ((1, 0), lambda x, y: 0.7), ((0, 1), lambda x, y: 0.4 + 0.2 * (x + y))],
    ),
    "no death": ("X => 2 X; 0.8*X; X => Y; 0.3*X", [LIFE[0], ((-1, 1), lambda x, y: 0.3 * x)]),
    "no birth": ("X => ; 0.5*X; X => X + Y; 0.9*X", [LIFE[1], ((0, 1), lambda x, y: 0.9 * x)]),
    "no mutation": (BIRTHS, LIFE),
    "equal birth and death": (
        "X => 2 X; X; X => ; X; X => X + Y; 0.2*X",
        [((1, 0), lambda x, y: x), ((-1, 0), lambda x, y: x), ((0, 1), lambda x, y: 0.2 * x)],
    ),
}


@pytest.mark.parametrize("points", [2, 7])
@pytest.mark.parametrize("name", NETWORKS)
def test_joint_distribution_is_the_master_equations(name, points):
    text, reactions = NETWORKS[name]
    model = f"species X = 3, Y = 1\n{text}"
    result = sbmlevo.simulate(model, 1.5, points=points, runs=100_000, seed=1, method="bnb")
    assert_distribution(final_states(result), master_equation((3, 1), reactions, 1.5, most=70))


def test_agrees_with_the_direct_method():
    model = sbmlevo.load(WORKLOADS / "linear_fitness.ant").with_values({"eta": 0.02, "X1": 10})
    bnb, direct = (
        sbmlevo.simulate(model, 4, points=3, runs=20_000, seed=1, method=m)
        for m in ("bnb", "direct")
    )
    for name in ("X1", "X2", "X3"):
        for row in (1, 2):
            assert_same_distribution(bnb[name][:, row], direct[name][:, row])


def test_luria_delbruck_distribution():
    """By the recursion of Ma, Sandri and Sarkar 1992, for m = 4 mutations a culture."""
    start, t_end, m = 1e6, 14, 4
    values = {"Sensitive": start, "u": m / (start * np.expm1(t_end))}
    model = sbmlevo.load(MODELS / "luria_delbruck.ant").with_values(values)
    result = sbmlevo.simulate(model, t_end, points=2, runs=100_000, seed=1)
    assert result.method == "bnb"
    p = [np.exp(-m)]
    for n in range(1, 600):
        p.append(m / n * sum(p[i] / (n - i + 1) for i in range(n)))
    assert_distribution(result["Resistant"][:, -1], dict(enumerate(p)))


def test_a_few_deaths_among_1e15():
    result = sbmlevo.simulate("X => ; 1e-15*X; X = 1e15", 5, points=2, runs=50_000, seed=1)
    assert result.method == "bnb"
    assert_follows(1e15 - result["X"][:, -1], stats.poisson(5))


def test_growth_of_1e15_has_the_right_noise():
    result = sbmlevo.simulate(
        "X => 2 X; X; X => ; 0.5*X; X = 1e15", 2, points=3, runs=50_000, seed=1
    )
    assert_moments(result["X"][:, -1], 1e15 * np.e, np.sqrt(3e15 * np.e * (np.e - 1)))


def test_long_times_take_the_limits():
    dying = sbmlevo.simulate(
        "X => 2 X; X; X => ; 2*X; X => X + M; 0.01*X; X = 100", 5000, points=2, runs=20_000, seed=1
    )
    assert not dying["X"][:, -1].any()
    assert_moments(dying["M"][:, -1], 1, np.sqrt(1 + 0.01**2 * 100 * 3))
    with pytest.raises(sbmlevo.SbmlevoError, match=r"'X' overflows: reaction 'grow'.* in run 0"):
        sbmlevo.simulate("grow: X => 2 X; X; X = 100", 5000, points=2)


def test_work_follows_mutations_and_not_population():
    model = sbmlevo.load("W => 2 W; W; W => ; W; W => W + M; u*W; W = 1; u = 1")
    for size in (1e4, 1e9, 1e15):
        result = sbmlevo.simulate(
            model.with_values({"W": size, "u": 50 / size}), 1, runs=200, seed=1
        )
        assert (
            result.stats["steps"] == result["M"][:, -1].sum() == pytest.approx(200 * 50, rel=0.05)
        )


@pytest.mark.parametrize(
    "schedule",
    [
        "d = 0.2; at (time >= 1): d = 1.5",
        "d := piecewise(0.2, time < 1, 1.5)",
        "d = 0.2; at 0.25 after (2*time > 1.5): d = d + 1.3",
    ],
)
def test_a_change_of_rate_at_a_fixed_time_stays_with_bnb(schedule):
    result = sbmlevo.simulate(f"X => ; d*X; X = 300; {schedule}", 2, points=2, runs=50_000, seed=1)
    assert result.method == "bnb"
    assert_follows(result["X"][:, -1], stats.binom(300, np.exp(-1.7)))


def test_a_condition_on_mutants_is_exact_and_still_skips_the_rest():
    model = "W => 2 W; W; W => ; W; W => W + M; 1e-12*W; M => 2 M; M; W = 1e12"
    result = sbmlevo.simulate(model, 50, points=2, until="M >= 3", runs=20_000, seed=1)
    assert result.method == "bnb"
    assert (result["M"][:, -1] == 3).all()
    waits = np.random.default_rng(1).exponential([1, 1 / 2, 1 / 3], (50_000, 3))
    assert_same_distribution(result.stop_time, waits.sum(axis=1))


def mutant_moments(size, birth, death, rate, lost, time):
    """Means and covariances of W and its mutants M, from the linear equations for them."""
    growth, turnover = birth - death - lost * rate, birth + death + lost * rate
    slopes = [  # of the means of W and M, the variance of W, the covariance, the variance of M
        [growth, 0, 0, 0, 0],
        [rate, 0, 0, 0, 0],
        [turnover, 0, 2 * growth, 0, 0],
        [-lost * rate, 0, rate, growth, 0],
        [rate, 0, 0, 2 * rate, 0],
    ]
    return size * linalg.expm(np.array(slopes) * time)[:, 0]


@pytest.mark.parametrize(
    ("size", "birth", "death", "rate", "lost", "points"),
    [
        (1500, 1, 1, 0.15, 0, 2),  # many candidates fall within the band
        (1100, 0.2, 0.8, 0.2, 0, 4),  # and the class becomes too small for one
        (2e4, 1, 0.2, 1e-3, 1, 11),
        (1e6, 1.5, 0, 2e-5, 0, 7),
        (1e9, 0, 2, 1e-7, 0, 2),
        (2e15, 1.5, 0.5, 2e-14, 0, 3),
    ],
)
def test_the_mutants_of_a_large_class_vary_with_it(size, birth, death, rate, lost, points):
    model = f"""W => 2 W; {birth}*W; W => ; {death}*W; W => {"" if lost else "W + "}M; {rate}*W
        W = {size}; M = 0"""
    result = sbmlevo.simulate(model, 1, points=points, runs=20_000, seed=1, method="bnb")
    w, m, ww, wm, mm = mutant_moments(size, birth, death, rate, lost, 1)
    parents, mutants = result["W"][:, -1], result["M"][:, -1]
    assert_moments(parents, w, np.sqrt(ww))
    assert_moments(mutants, m, np.sqrt(mm))
    both = (parents - w) / np.sqrt(ww) + (mutants - m) / np.sqrt(mm)
    assert_moments(both, 0, np.sqrt(2 + 2 * wm / np.sqrt(ww * mm)))
    assert result.stats["steps"] == mutants.sum()


@pytest.mark.parametrize("growth", [-1.5, 0, 1])
def test_the_mutations_of_1e15_are_a_poisson_process(growth):
    model = f"W => 2 W; {2 + growth}*W; W => ; 2*W; W => W + M; 2e-14*W; W = 1e15; M = 0"
    result = sbmlevo.simulate(model, 1, points=3, runs=50_000, seed=1)
    means = 20 * np.diff([time * special.exprel(growth * time) for time in (0, 0.5, 1)])
    for counts, mean in zip(np.diff(result["M"]).T, means, strict=True):
        assert_follows(counts, stats.poisson(mean))


def test_mutants_of_a_large_class_agree_with_the_direct_method_at_a_threshold():
    model = """W => 2 W; b*W; W => ; W; W => W + M; 0.3*W; M => W; 2*M; W = 1500; M = 0; b = 1
        at (time >= 0.05): b = 1.5"""
    bnb, direct = (
        sbmlevo.simulate(model, 5, points=2, until="M >= 60", runs=20_000, seed=1, method=m)
        for m in ("bnb", "direct")
    )
    assert_same_distribution(bnb.stop_time, direct.stop_time)
    assert_same_distribution(bnb["W"][:, -1], direct["W"][:, -1])
