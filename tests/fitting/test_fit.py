"""Estimates, intervals and warnings of `fit`, against likelihoods that are worked out here."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from fitting_support import DROP, FLUCTUATION, GENE, by_brute_force, luria_delbruck
from scipy import linalg, optimize, stats
from support import P_MIN

import sbmlevo
from sbmlevo.errors import ModelError, OptionError, RunError, SbmlevoWarning
from sbmlevo.evolution import Passage
from sbmlevo.fitting import search

COUNTS = [1, 0, 3, 0, 0, 5, 0, 35, 6, 2, 1, 0]
ARRIVALS = "-> X; k; X = 0; k = 1"


def assay(counts, model=FLUCTUATION, estimate="u", cells=1e8, **options):
    table = {"R": counts, "cells": cells} | options.pop("columns", {})
    return sbmlevo.fit(model, table, estimate=estimate, until="S + R >= cells", **options)


def summary(fit, name=None):
    return fit.estimates[name or next(iter(fit.estimates))], *fit.interval(name)


@pytest.mark.parametrize("start", [1e-12, 1e-7, 1e-3])
def test_a_mutation_rate_from_any_start(start):
    def log_likelihood(u):
        return np.log(luria_delbruck(u * 1e8, 35)[COUNTS]).sum()

    fit = assay(COUNTS, sbmlevo.load(FLUCTUATION).with_values({"u": start}))
    assert summary(fit) == pytest.approx(by_brute_force(log_likelihood, 1e-10, 1e-7), rel=3e-4)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.estimates["u"]), abs=1e-5)
    assert fit.model.parameters["u"] == fit.estimates["u"]
    assert fit.converged


def test_sizes_plating_censoring_and_blanks():
    counts, cells, plated = (
        ["3", ">=20", "", "0", "<2", "7"],
        [1e8, 2e8, 1e8, 5e7, 1e8, 3e8],
        [1, 1, 1, 1, 1, 0.5],
    )

    def log_likelihood(u):
        p = [luria_delbruck(u * n, 120) for n in cells]
        half = stats.binom.pmf(7, np.arange(121), 0.5) @ p[5]
        return math.log(p[0][3] * (1 - p[1][:20].sum()) * p[3][0] * p[4][:2].sum() * half)

    fit = assay(counts, cells=cells, columns={"fraction": plated, "plate": range(6)})
    assert summary(fit) == pytest.approx(by_brute_force(log_likelihood, 1e-10, 2e-7), rel=3e-4)
    assert fit.rows == 5
    assert "not used: 'plate'" in repr(fit)


def test_the_interval_of_one_parameter_leaves_the_other_free():
    counts = [*COUNTS, 2, 9, 1, 0, 14, 3, 60, 1]

    def log_likelihood(m, w):
        return np.log(luria_delbruck(m, 60, w)[counts]).sum()

    def profile(w):
        return -optimize.minimize_scalar(lambda m: -log_likelihood(m, w), bounds=(0.1, 5)).fun

    fit = assay(counts, estimate=["u", "w"], cells=1e12)
    assert summary(fit, "w") == pytest.approx(by_brute_force(profile, 0.3, 5), rel=1e-3)
    narrow, wide = fit.interval("w", 0.5), fit.interval("w", confidence=0.99)
    assert wide[0] < narrow[0] < fit.estimates["w"] < narrow[1] < wide[1]


@pytest.mark.parametrize("fraction", [1, 1e-6])
def test_no_mutants_at_all(fraction):
    with pytest.warns(
        SbmlevoWarning, match="'u' is on its limit, 0. The data do not bound 'u' from below"
    ):
        fit = assay([0] * 20, cells=1e13, fraction=fraction)
    # A clone leaves no colony with the chance 1 + f·ln(f)/(1 - f) (Stewart et al. 1990).
    seen = 1 if fraction == 1 else -fraction * math.log(fraction) / (1 - fraction)
    assert summary(fit) == pytest.approx((0, 0, DROP / (20 * 1e13 * seen)), rel=1e-3, abs=0)


def test_a_tiny_plated_fraction_recovers_its_rate():
    """The counts are compound Poisson: a clone has a size above n with the chance 1/(n + 1)."""
    random = np.random.default_rng(1)
    totals = [np.floor(1 / random.random(random.poisson(1e5))).sum() for _ in range(30)]
    fit = assay(random.binomial(np.int64(totals), 1e-6), cells=1e12, fraction=1e-6)
    low, high = fit.interval(confidence=1 - P_MIN)
    assert low < 1e-7 < high < 10 * low


def test_counts_that_are_all_above_the_limit():
    with pytest.warns(SbmlevoWarning, match="on a limit.*do not bound 'u' from above"):
        fit = assay([">=500"] * 5)
    assert 0 < fit.interval()[0] < fit.interval()[1] == math.inf


def test_a_ridge_has_open_intervals():
    with pytest.warns(SbmlevoWarning, match="do not bound '[ab]' from below or from above"):
        fit = sbmlevo.fit(
            "-> X; a*b; X = 0; a = 1; b = 2", [3, 4, 5, 2], estimate=["a", "b"], time=1
        )
    assert fit.interval("a") == fit.interval("b") == (0, math.inf)
    assert fit.estimates["a"] * fit.estimates["b"] == pytest.approx(3.5, rel=1e-3)


def test_bounds():
    with pytest.warns(SbmlevoWarning, match="'k' is on its limit, 3"):
        fit = sbmlevo.fit(ARRIVALS, [3, 4, 5, 2], estimate={"k": (1, 3)}, time=1)
    assert fit.estimates["k"] == fit.interval()[1] == 3
    fit = sbmlevo.fit("-> X; 5 + s; X = 0; s = 0", [3, 4, 5, 2], estimate={"s": (-5, 5)}, time=1)
    expected = by_brute_force(lambda k: stats.poisson.logpmf([3, 4, 5, 2], k).sum(), 0.1, 20)
    assert np.add(summary(fit), 5) == pytest.approx(expected, rel=1e-3)


def test_a_rate_is_never_made_negative():
    """With d above 1, the mutants' births would turn into deaths, and their deaths into births."""
    with pytest.warns(SbmlevoWarning, match="do not bound 'd' from below"):
        fit = assay(COUNTS, estimate=["u", "d"])
    assert fit.interval("d")[1] <= 1


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(search, "_TRUST", 1e-4)
    with pytest.warns(SbmlevoWarning, match="did not converge"):
        assert not assay(COUNTS).converged


def test_times_parameters_and_passages_by_row():
    table = {"X": [9, 30, 12, 40], "time": [1, 3, 1, 3], "dose": [1, 1, 2, 2]}
    model = "-> X; k*dose; X = 0; k = 1; dose = 0"
    fit = sbmlevo.fit(model, table, estimate="k", dilution=Passage(2, times=[2]))
    assert fit.estimates["k"] == pytest.approx(91 / (1 + 2 + 2 + 4), rel=3e-4)


def test_two_counts_of_the_same_cells_are_not_independent():
    model = "A => B; k*A; A => ; A; A = 10; B = 0; k = 1"
    table = {"A": [3, 1, 2, None], "B": [4, 6, 3, 5]}

    def log_likelihood(k):
        stays = math.exp(-k - 1)
        moves = k / (k + 1) * (1 - stays)
        rows = [[a, b, 10 - a - b] for a, b in zip(table["A"][:3], table["B"], strict=False)]
        joint = stats.multinomial.logpmf(rows, 10, [stays, moves, 1 - stays - moves]).sum()
        return joint + stats.binom.logpmf(5, 10, moves)

    fit = sbmlevo.fit(model, table, estimate="k", time=1)
    assert summary(fit) == pytest.approx(by_brute_force(log_likelihood, 0.05, 10), rel=1e-3)


def test_a_comparison_of_two_groups():
    first, second = [9, 11, 6], [28, 32]
    fits = sbmlevo.fit(
        ARRIVALS, {"X": first + second, "dose": [0] * 3 + [10] * 2}, estimate="k", time=1, by="dose"
    )

    def profile(ratio):  # given the total, the second group's share is binomial
        return stats.binom.logpmf(60, 86, 2 * ratio / (3 + 2 * ratio))

    ratio, expected = fits.compare(0, "10"), by_brute_force(profile, 0.5, 20)
    assert (ratio, *ratio.interval) == pytest.approx(expected, rel=1e-3)
    assert ratio.p_value == pytest.approx(
        stats.chi2.sf(2 * (profile(expected[0]) - profile(1)), 1), rel=1e-3
    )
    assert fits.to_pandas().loc[(10, "k"), "estimate"] == pytest.approx(30, rel=1e-3)


def test_a_comparison_with_a_group_that_has_no_counts():
    with pytest.warns(SbmlevoWarning, match="In the group 'a'"):
        fits = sbmlevo.fit(ARRIVALS, {"X": [0, 7], "g": ["a", "b"]}, estimate="k", time=1, by="g")
    share = math.exp(-DROP / 7)
    ratio, inverse = fits.compare("a", "b"), fits.compare("b", "a")
    assert (ratio, *ratio.interval) == pytest.approx(
        (math.inf, share / (1 - share), math.inf), rel=1e-3
    )
    assert (inverse, *inverse.interval) == pytest.approx((0, 0, (1 - share) / share), rel=1e-3)
    assert ratio.p_value == pytest.approx(stats.chi2.sf(14 * math.log(2), 1), rel=1e-3)


SIS = "S + I => 2 I; b*S*I; I => S; I; S = 10; I = 2; b = 0.3"


def sis_log_likelihood(b, seen, fraction):
    """The forward algorithm, with counts at the times 0.5, 1, ..."""
    infected, shares, total = np.arange(13), np.eye(13)[2], 0
    generator = np.diag((b * infected * (12 - infected))[:-1], 1) + np.diag(infected[1:], -1)
    step = linalg.expm((generator - np.diag(generator.sum(axis=1))) / 2)
    for count in seen:
        shares = (
            shares @ step * (1 if count is None else stats.binom.pmf(count, infected, fraction))
        )
        total, shares = total + math.log(shares.sum()), shares / shares.sum()
    return total


@pytest.mark.parametrize(("seen", "fraction"), [([4, 6, None, 5, 8], 1), ([1, 3, 2, None, 4], 0.5)])
def test_a_series(seen, fraction):
    table = pd.DataFrame({"time": np.arange(1, 6) / 2, "I": seen}).iloc[::-1]
    fit = sbmlevo.fit(SIS, table, estimate="b", series=True, fraction=fraction)
    expected = by_brute_force(lambda b: sis_log_likelihood(b, seen, fraction), 0.02, 5)
    assert summary(fit) == pytest.approx(expected, rel=1e-3)


def test_several_series_of_large_counts_start_from_their_first_rows():
    table = {
        "flask": [1, 1, 1, 2, 2],
        "time": [0, 1, 3, 0, 2],
        "X": [10**6, 606_900, 223_000, 500, 190],
    }

    def log_likelihood(k):
        return stats.binom.logpmf(
            [606_900, 223_000, 190], [10**6, 606_900, 500], np.exp(-k * np.array([1, 2, 2]))
        ).sum()

    fit = sbmlevo.fit("X => ; k*X; X = 1; k = 1", table, estimate="k", series="flask")
    assert summary(fit) == pytest.approx(by_brute_force(log_likelihood, 0.4, 0.6), rel=1e-5)


@pytest.mark.slow
def test_a_two_state_gene_from_its_steady_state():
    truth = {"on": 0.5, "off": 1.5, "k": 50}
    cells = sbmlevo.simulate(sbmlevo.load(GENE).with_values(truth), 25, points=2, runs=2000, seed=1)
    fit = sbmlevo.fit(GENE, {"M": cells["M"][:, -1]}, estimate=list(truth), time="stationary")
    for name, value in truth.items():
        low, high = fit.interval(name, 1 - P_MIN)
        assert low < value < high < 5 * low


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fitted model could hardly")
def test_the_intervals_cover_95_per_cent_of_simulated_assays():
    model, assays = sbmlevo.load(FLUCTUATION).with_values({"u": 2e-8}), 400
    cultures = sbmlevo.simulate(model, 50, points=2, runs=24 * assays, seed=1, until="S + R >= 1e8")
    counts = [
        [n if n < 100 else ">=100" for n in row] for row in cultures["R"][:, -1].reshape(assays, 24)
    ]
    fits = [assay(row) for row in counts]
    for level in (0.5, 0.95):
        covered = sum(low < 2e-8 < high for low, high in (fit.interval("u", level) for fit in fits))
        assert stats.binomtest(covered, assays, level).pvalue > 1e-3
    false_alarms = sum(fit.goodness_of_fit < 0.05 for fit in fits)
    assert stats.binomtest(false_alarms, assays, 0.05, alternative="greater").pvalue > P_MIN


def test_data_that_the_model_cannot_have_made():
    """Mutations that the plate induces would give Poisson counts: the argument of 1943."""
    with pytest.warns(SbmlevoWarning, match="could hardly have made these data"):
        assay(np.random.default_rng(1).poisson(20, 30))
    with pytest.warns(SbmlevoWarning, match="could hardly have made these data"):
        sbmlevo.fit(ARRIVALS, [4, 6, 5, 3, 7, 5, 4, 6] * 5 + [25], estimate="k", time=1)
    steady = {"time": range(1, 41), "X": np.arange(1, 41) * 50}
    with pytest.warns(SbmlevoWarning, match="could hardly have made these data"):
        sbmlevo.fit(ARRIVALS, steady, estimate="k", series=True)


def test_a_count_that_is_too_unlikely_for_a_float_still_has_its_likelihood():
    counts = [10, 12, 9, 3000]
    with pytest.warns(SbmlevoWarning, match="could hardly have made these data"):
        fit = sbmlevo.fit(ARRIVALS, counts, estimate="k", time=1)
    assert fit.estimates["k"] == pytest.approx(np.mean(counts), rel=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, np.mean(counts)).sum())


def test_a_size_outside_its_range():
    with pytest.warns(SbmlevoWarning, match="Stopping at a size is outside its range"):
        assay([300, 420, 380, 510, 2000], cells=1e4)


@pytest.mark.parametrize(
    ("model", "table", "options", "message"),
    [
        (
            "X => ; k*X; X = 10; k = 1",
            {"X": [3, 12]},
            {"time": 1},
            "row with index 1, the model cannot give X = 12",
        ),
        (
            "-> 2 X; k; X = 0; k = 1",
            {"X": [3, 12]},
            {"time": 1},
            "row with index 0, the model cannot give X = 3",
        ),
        (
            "X => ; k*X*X; X = 9; k = 1",
            {"X": [5, 6], "time": [1, 2]},
            {"series": True},
            "index 1.* cannot give X = 6 after",
        ),
        ("X => ; k*X; X = 9; k = 1; at X < 3: k = 0", {"X": [5]}, {"time": 1}, "depends on counts"),
        (ARRIVALS, {"X": [5, 6], "time": [1, None]}, {}, "index 1, the time is missing"),
    ],
)
def test_errors_of_the_model_and_the_data(model, table, options, message):
    with pytest.raises(ModelError, match=message):
        sbmlevo.fit(model, table, estimate="k", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": []}, "one or more parameters"),
        ({"estimate": ["K"]}, "Did you mean 'k'"),
        ({"estimate": ["X"]}, "not a parameter"),
        ({"estimate": ["n"]}, "sets the initial count of 'X'"),
        ({"estimate": {"k": (2, 1)}}, "upper bound of 'k'"),
        ({"estimate": {"k": 1}}, "must be a pair"),
        ({"time": None}, "Say when"),
        ({"by": "strain"}, "no 'strain'"),
        ({"until": "X >= cells"}, "no 'cells'"),
        ({"observe": {"X": "k"}}, "must name a species"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(OptionError, match=message):
        sbmlevo.fit(
            "-> X; k; X = n; n = 2; k = 1", {"X": [3, 4]}, **{"estimate": "k", "time": 1} | options
        )


def test_a_number_that_an_event_adds_cannot_be_estimated():
    with pytest.raises(OptionError, match="'n' cannot be estimated"):
        sbmlevo.fit("X => ; X; n = 50; X = 0; at time > 0.5: X = X + n", [30], estimate="n", time=1)


def test_progress_and_timeout(capsys):
    table = {
        "M": np.random.default_rng(1).poisson(10, 200)
    }  # which leave the switching undetermined
    with pytest.raises(RunError, match=r"timeout of 2 s passed.*likelihoods") as caught:
        sbmlevo.fit(
            GENE, table, estimate=["on", "off", "k"], time="stationary", timeout=2, progress=True
        )
    assert isinstance(caught.value, TimeoutError)
    assert "steps" in capsys.readouterr().err


def test_the_fitted_model_and_the_fit_can_be_kept(tmp_path):
    fit = assay(COUNTS)
    sbmlevo.convert(fit.model, tmp_path / "fitted.xml")
    assert sbmlevo.load(tmp_path / "fitted.xml").parameters["u"] == pytest.approx(
        fit.estimates["u"], rel=1e-14
    )
    assert pickle.loads(pickle.dumps(fit)).interval("u", 0.9) == pytest.approx(
        fit.interval("u", 0.9)
    )


def test_the_plot_has_the_data_the_model_and_the_profile():
    fit = assay(COUNTS)
    data, profile = fit.plot().axes
    (counts, fitted), (seen, shares) = (line.get_data() for line in data.lines)
    assert fitted[1] == pytest.approx(-math.expm1(-1e8 * fit.estimates["u"]), rel=1e-5)
    assert counts[1] == 1
    assert dict(zip(seen, shares, strict=True))[5] == 3 / 12
    values, falls = profile.lines[0].get_data()
    assert np.interp(fit.interval(), values, falls) == pytest.approx([-DROP, -DROP], abs=1e-3)
    series = sbmlevo.fit(
        SIS, {"time": [1, 2], "I": [4, 7], "g": "$a$<b>"}, estimate="b", series=True, by="g"
    )
    assert list(series.plot().axes[0].lines[1].get_ydata()) == [4, 7]
    plt.close("all")
