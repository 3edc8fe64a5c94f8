"""The stochastic cases of the SBML Test Suite that make random draws."""

import numpy as np
import pytest
from scipy import stats
from support import P_MIN, assert_moments, shared

import sbmlevo
from sbmlevo.model.model import network_of

RUNS = 1000


@pytest.mark.parametrize("folder", shared("sbml-test-suite/stochastic-distrib/*"))
def test_case(folder, request):
    runs = request.config.getoption("--suite-runs") or RUNS
    path = folder / folder.name
    lines = path.with_name(f"{folder.name}-settings.txt").read_text().splitlines()
    settings = dict(map(str.strip, line.split(":")) for line in lines if ":" in line)
    table = np.loadtxt(f"{path}-results.csv", delimiter=",", skiprows=1)
    name = settings["amount"]
    model = sbmlevo.load(f"{path}-sbml-l3v2.xml")
    result = sbmlevo.simulate(model, times=table[:, 0], runs=runs, seed=1, select=name)
    values = result[name]
    assert (values[:, 0] == table[0, 1]).all()
    values, table = values[:, 1:], table[1:]
    if settings["output"].startswith("ln("):
        values = np.log(values)
    # The rows of a case are independent draws, so together they make one large sample too.
    if table.shape[1] == 3:
        for sample, (_, mean, sd) in zip(values.T, table, strict=True):
            assert_moments(sample, mean, sd)
        assert_moments(((values - table[:, 1]) / table[:, 2]).ravel(), 0, 1)
        return
    (cauchy,) = network_of(model).draws.values()
    errors = values - table[:, 1]
    for sample in (*errors.T, errors.ravel()):
        if np.isfinite(cauchy.most):  # a truncated one has a mean
            assert stats.ttest_1samp(sample, 0).pvalue > P_MIN
        else:  # the median is listed in its place
            assert stats.binomtest((sample < 0).sum(), len(sample)).pvalue > P_MIN
