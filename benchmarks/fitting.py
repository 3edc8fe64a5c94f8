"""Fits to published counts, against the classical recursion, and the cost of a large count.

The counts are not part of the project. SBMLEVO_MEASUREMENTS names their folder.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE, hardware, interleaved, table
from scipy import optimize, special

import sbmlevo

FOLDER = Path(os.environ.get("SBMLEVO_MEASUREMENTS", HERE.parents[1] / "shared" / "measurements"))
ASSAY = {"observe": {"mutants": "Resistant"}, "until": "Sensitive + Resistant >= cells"}
DROP = 1.9207  # half the 95% quantile of chi-squared


def recursion(mutations, fitness, most):
    """The probabilities of 0 to `most` mutants (Ma, Sandri and Sarkar 1992), in NumPy."""
    sizes = np.arange(1, most + 1)
    weighted = sizes * special.beta(sizes, 1 + 1 / fitness) / fitness
    p = np.full(most + 1, np.exp(-mutations))
    for n in sizes:
        p[n] = mutations / n * weighted[:n] @ p[:n][::-1]
    return p


def classical_fit(counts, with_fitness):
    """Estimates and profile intervals for that one model, from brackets that are known to hold."""
    brackets = [(3, 30), (0.5, 2)] if with_fitness else [(3, 30)]

    def profile(value, index):
        def loss(other):
            m, w = (other, value) if index else (value, other)
            return -np.log(recursion(m, w, counts.max())[counts]).sum()

        if not with_fitness:
            return loss(1.0)
        return optimize.minimize_scalar(
            loss, bounds=brackets[1 - index], options={"xatol": 1e-3}
        ).fun

    for index, bracket in enumerate(brackets):
        best = optimize.minimize_scalar(
            profile, bounds=bracket, args=(index,), options={"xatol": 1e-3}
        )
        for end in bracket:
            optimize.brentq(
                lambda x, i=index, top=best.fun: profile(x, i) - top - DROP, best.x, end, rtol=1e-4
            )


def fits():
    culture, demerec = sbmlevo.load(FOLDER / "fluctuation.ant"), FOLDER / "demerec_1945.csv"
    counts = pd.read_csv(demerec)["mutants"].to_numpy()
    for name, estimate in (("Demerec: the rate", ["u"]), ("with the fitness", ["u", "w"])):
        ours, classical = interleaved(
            [
                lambda e=estimate: sbmlevo.fit(culture, demerec, estimate=e, **ASSAY),
                lambda e=estimate: classical_fit(counts, len(e) > 1),
            ],
            repeats=5,
        )
        yield [name, ours, classical, ours / classical]
    plague, eyam = sbmlevo.load(FOLDER / "plague.ant"), FOLDER / "eyam_1666.csv"
    call = {"estimate": ["alpha", "beta"], "series": True}
    yield ["Eyam: two rates", *interleaved([lambda: sbmlevo.fit(plague, eyam, **call)], 3), "", ""]


def probabilities():
    model = sbmlevo.example("luria_delbruck").with_values({"u": 1e-14})
    size, counts = "Sensitive + Resistant >= 1e15", [100, 10**4, 10**6, 10**8]
    calls = [
        lambda n=n: sbmlevo.exact_distribution(model, "Resistant", n, until=size) for n in counts
    ]
    classical = interleaved([lambda n=n: recursion(10, 1, n) for n in counts[:2]], 3)
    for n, ours, theirs in zip(counts, interleaved(calls), [*classical, None, None], strict=True):
        yield [f"{n:.0e}", 1e3 * ours, 1e3 * theirs if theirs else ""]


warnings.simplefilter("ignore", sbmlevo.SbmlevoWarning)
print(hardware())
table(["ms for the probability of", "sbmlevo", "recursion"], list(probabilities()))
if FOLDER.exists():
    table(["s for a fit with its intervals", "sbmlevo", "recursion", "ratio"], list(fits()))
else:
    print("Skipping the fits: set SBMLEVO_MEASUREMENTS to the folder of counts.", file=sys.stderr)
