import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, P_MIN, ROOT, Z_MAX, command, master_equation

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning, retrodict

SCHEMES = ["explicit", "implicit"]
DEATH, MORAN = "X => ; X", "X + Y => 2 X; X*Y; X + Y => 2 Y; X*Y"
SEQUENCES = "".join(f"S{i} => S{i ^ 1 << b}; S{i}\n" for i in range(16) for b in range(4))
TABLE = [
    (DEATH, {"X": 0}, [3], "X", [19.0855]),
    (DEATH, {"X": 1}, [3], "X", [39.1711]),
    ("=> X; 1", {"X": 50}, [25, 60], "X", [25.0001, 2.9671]),
    (MORAN, {"X": 0, "Y": 20}, [0.1, 1], "X", [1.60236, 5.82939]),
    (MORAN, {"X": 1, "Y": 19}, [0.1, 1], "X", [3.96712, 9.83516]),
    (SEQUENCES, {f"S{i}": int(i == 0) for i in range(16)}, [1], "S0", [0.103843]),
]


@pytest.mark.parametrize("resampling", SCHEMES)
@pytest.mark.parametrize(
    ("model", "observed", "times", "name", "means"), TABLE, ids=range(len(TABLE))
)
def test_reference_values_and_whole_distributions(model, observed, times, name, means, resampling):
    exact = retrodict(model, observed, times=times, method="master-equation")
    np.testing.assert_allclose(exact.mean(name), means, rtol=2e-5)
    past = retrodict(
        model, observed, times=times, samples=80_000, pools=80, resampling=resampling, seed=1
    )
    assert (np.abs(past.mean(name) - means) < Z_MAX * past.standard_error(name)).all()
    assert (past.standard_error(name) < 0.03 * np.array(means)).all()
    assert (
        np.abs(past.log_likelihood - exact.log_likelihood)
        <= Z_MAX * past.log_likelihood_error + 1 / 80_000
    ).all()
    for time in times:
        expected = exact.distribution(name, time).loc[lambda p: p > 0.003]
        found = past.distribution(name, time, errors=True).loc[expected.index]
        assert (
            (found["probability"] - expected).abs() < (Z_MAX + 1) * found["standard_error"]
        ).all()


def test_closed_form_for_death():
    past = retrodict(DEATH, {"X": 4}, times=1.5, method="master-equation")
    np.testing.assert_allclose(
        past.distribution("X")[4:80], stats.nbinom.pmf(range(76), 5, np.exp(-1.5)), rtol=1e-8
    )
    assert past.likelihood == pytest.approx(np.exp(1.5))
    assert past.interval("X", 0.9).tolist() == [
        list(4 + np.array(stats.nbinom.interval(0.9, 5, np.exp(-1.5))))
    ]


@pytest.mark.parametrize(
    "options", [{"resampling": r} for r in SCHEMES] + [{"method": "master-equation"}]
)
def test_general_laws_and_a_prior_against_bayes_rule_on_forward_solutions(options):
    reactions = [
        ((-2, 1), lambda x, y: 0.2 * x * x),
        ((1, 0), lambda x, y: 2 / (1 + y**1.5)),
        ((0, -1), lambda x, y: y),
    ]
    joint = {
        (x, y): (1 + x) / 60 * master_equation((x, y), reactions, 0.8, 30).get((1, 2), 0)
        for x in range(5)
        for y in range(4)
    }
    text = "species X, Y; 2 X => Y; 0.2*X^2; => X; 2/(1 + Y^1.5); Y => ; Y"
    priors = (
        "(1 + X)/60*(X < 5 && Y < 4)",
        lambda X, Y: (1 + X) / 60 * (X < 5 and Y < 4),
        lambda s: (1 + s["X"]) / 60 * (s["X"] < 5 and s["Y"] < 4),
    )
    first, *others = (
        retrodict(text, {"X": 1, "Y": 2}, times=0.8, prior=prior, seed=1, **options)
        for prior in priors
    )
    assert all(np.allclose(first.to_pandas(), other.to_pandas()) for other in others)
    assert (
        abs(first.log_likelihood - np.log(sum(joint.values())))
        < Z_MAX * first.log_likelihood_error + 1e-7
    )
    found = first.distribution(["X", "Y"], errors=True)
    for state, p in joint.items():
        if (p := p / sum(joint.values())) > 0.005:
            assert (
                abs(found.loc[state, "probability"] - p)
                < (Z_MAX + 1) * found.loc[state, "standard_error"] + 1e-7
            )


@pytest.mark.parametrize("resampling", SCHEMES)
def test_calibration(resampling):
    """Intervals of whole counts cover a little more than their level; the ranks are uniform."""
    model, rng = sbmlevo.load("X => 2 X; 0.5*X; X => ; 0.8*X; X = 0"), np.random.default_rng(1)
    covered, masses, ranks, pasts = [], [], [], {}
    for trial, truth in enumerate(rng.poisson(25, 600)):
        now = int(
            sbmlevo.simulate(model.with_values({"X": truth}), 1, points=2, seed=trial)["X"][0, -1]
        )
        if now not in pasts:
            with warnings.catch_warnings(action="ignore", category=SbmlevoWarning):
                pasts[now] = retrodict(
                    model,
                    {"X": now},
                    times=1,
                    samples=8000,
                    resampling=resampling,
                    prior=lambda X: stats.poisson.pmf(X, 25),
                    seed=now,
                )
        (low, high), p = pasts[now].interval("X", 0.8)[0], pasts[now].distribution("X")
        covered.append(low <= truth <= high)
        masses.append(p.loc[low:high].sum())
        ranks.append(p.loc[: truth - 1].sum() + rng.random() * p.get(truth, 0))
    assert 0.8 <= min(masses) <= np.mean(masses) < 0.87
    assert stats.binomtest(int(sum(covered)), len(covered), np.mean(masses)).pvalue > P_MIN
    assert stats.kstest(ranks, "uniform").pvalue > P_MIN


@pytest.mark.parametrize("resampling", SCHEMES)
def test_workers_do_not_matter(resampling):
    one, two = (
        retrodict(
            DEATH, {"X": 3}, times=[0, 1], samples=4000, resampling=resampling, seed=1, workers=n
        )
        for n in (1, 2)
    )
    assert one.to_pandas().equals(two.to_pandas())
    assert one.mean("X")[0] == pytest.approx(3)


def test_too_few_ancestors():
    with pytest.warns(SbmlevoWarning, match="ancestors.*Raise samples"):
        retrodict(MORAN, {"X": 1, "Y": 19}, times=5, samples=200, resampling="implicit", seed=1)


@pytest.mark.parametrize(
    ("model", "observed", "options", "message"),
    [
        (MORAN, {"X": 1}, {}, "leaves out 'Y'"),
        (DEATH, {"X": 1.5}, {}, "whole number"),
        (DEATH, {"X": -1}, {}, "whole number"),
        (DEATH, {"X": 1, "Z": 1}, {}, "no 'Z'"),
        (DEATH, {"X": 5}, {"prior": "X < 5"}, "cannot be reached"),
        ("$S => X; S; S = 2", {"X": 5, "S": 1}, {}, "cannot be reached"),
        (DEATH, {"X": 5}, {"prior": "3 - X"}, "at least 0"),
        (DEATH, {"X": 5}, {"times": [2, 1]}, "increasing"),
        ("bad: X => ; sqrt(2.5 - X)", {"X": 1}, {}, "'bad' is NaN.*X = 3"),
        (CASES / "event_timed_idle.ant", {"Drug": 1}, {}, "events.*'dose'"),
        (CASES / "rate_time_ramp.ant", {"X": 1}, {}, "time.*'make'"),
    ],
)
def test_errors(model, observed, options, message):
    with pytest.raises(SbmlevoError, match=message):
        retrodict(model, observed, **{"times": 1, "samples": 2000} | options)


def test_other_conserved_totals_than_the_models_are_pointed_out():
    with pytest.warns(SbmlevoWarning, match="conserved total"):
        retrodict(
            CASES / "moran_fixation.ant", {"Mut": 3, "Res": 3}, times=1, method="master-equation"
        )


def test_saving_and_plotting(tmp_path):
    past = retrodict(MORAN, {"X": 3, "Y": 7}, times=[0.1, 0.2], samples=4000, seed=1)
    past.save(tmp_path / "p.nc")
    past.save(tmp_path / "p.csv")
    back = sbmlevo.read_result(tmp_path / "p.nc")
    assert back.to_pandas().equals(past.to_pandas())
    assert np.array_equal(back.standard_error("X"), past.standard_error("X"))
    assert np.array_equal(
        pd.read_csv(tmp_path / "p.csv", float_precision="round_trip"), past.to_pandas()
    )
    assert len(past.plot().lines) == 2
    assert past.plot("X").patches
    plt.close("all")
    old = sbmlevo.read_result(ROOT / "tests" / "saved" / "v1-retrodiction.nc")
    assert old.mean("X") == pytest.approx([2 * np.e - 1], rel=0.1)  # death, observed 1, at 1 back


def test_command_line(tmp_path):
    done = command(
        "retrodict",
        "-",
        "--observed",
        "X=1",
        "--times",
        "1,3",
        "--seed",
        1,
        "-o",
        tmp_path / "p.nc",
        "--plot",
        tmp_path / "p.png",
        stdin=DEATH.encode(),
    )
    table = pd.read_csv(io.StringIO(done.stdout))
    assert np.allclose(table["mean"], retrodict(DEATH, {"X": 1}, times=[1, 3], seed=1).mean("X"))
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("prior", ["X == 100 || X == 600", lambda X: X in (100, 600)])
def test_the_master_equation_finds_a_prior_beyond_a_gap(prior):
    past = retrodict(DEATH, {"X": 40}, times=2.5, prior=prior, method="master-equation")
    weights = stats.binom.pmf(40, [100, 600], np.exp(-2.5))
    assert past.mean("X")[0] == pytest.approx(np.average([100, 600], weights=weights), rel=1e-9)
    assert past.log_likelihood[0] == pytest.approx(np.log(weights.sum()), abs=1e-9)


def test_a_prior_with_an_upper_limit_needs_no_states_far_beyond_it():
    past = retrodict(DEATH, {"X": 2}, times=12, prior="X <= 100", method="master-equation")
    exact = stats.binom.pmf(2, np.arange(101), np.exp(-12)).sum()
    assert past.log_likelihood[0] == pytest.approx(np.log(exact), abs=1e-9)


@pytest.mark.parametrize("least", [70, 150])
def test_the_master_equation_is_right_far_in_the_tail(least):
    given = {"prior": f"X >= {least}", "method": "master-equation"}
    past = retrodict("X => Y; X", {"X": 1, "Y": 199}, times=0.1, **given)
    exact = np.logaddexp.reduce(stats.binom.logpmf(1, np.arange(least, 201), np.exp(-0.1)))
    assert past.log_likelihood[0] == pytest.approx(exact, abs=1e-9)
    with pytest.raises(SbmlevoError, match="range of floats"):
        retrodict("X => Y; X", {"X": 1, "Y": 199}, times=1e-6, **given)


def test_how_a_prior_is_called():
    def mean(prior):
        return retrodict(DEATH, {"X": 1}, times=1, prior=prior, method="master-equation").mean("X")

    assert mean(lambda X, lam=30: stats.poisson.pmf(X, lam))[0] == pytest.approx(
        1 + 30 * (1 - np.exp(-1))
    )
    for prior in (stats.poisson(30).pmf, lambda n: n < 50):
        with pytest.raises(SbmlevoError, match="named after species"):
            mean(prior)
    with pytest.raises(SbmlevoError, match="Python function"):
        mean("30^X/factorial(X)")
    with pytest.raises(SbmlevoError, match="how far back"):
        retrodict(DEATH, {"X": 1}, times=None)
