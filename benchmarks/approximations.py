"""What the approximate methods save, and what they cost in accuracy."""

import numpy as np
from common import hardware, seconds_per_run, table, workload
from scipy import stats

import sbmlevo

ABUNDANT = """
    bind: A + B => C; 1e-6*A*B;  part: C => A + B; 0.5*C
    make: => A; 2e5;  lose: A => ; 0.1*A
    A = 1e6; B = 2e6; C = 1e6
"""


def cost(model, t_end, **options):
    sbmlevo.simulate(model, t_end / 10, runs=16, **options)  # compiles
    return seconds_per_run(
        lambda runs: sbmlevo.simulate(model, t_end, runs=runs, seed=1, workers=1, **options)
    )


def lazy_updating():
    model, rows = sbmlevo.load(workload("atp_pathway")), []
    results = {}
    for method, options in (("sdm", {}), ("lazy-sdm", {"tolerance": 0.001})):
        result = results[method] = sbmlevo.simulate(
            model, 10, points=2, runs=1000, seed=len(rows), method=method, **options
        )
        rows.append(
            [
                method,
                result.stats["updates"] / result.stats["steps"],
                1e3 * cost(model, 10, method=method, **options),
            ]
        )
    table(
        ["atp_pathway", "updates a firing", "ms a run"],
        [*rows, ["ratio", *np.divide(rows[0][1:], rows[1][1:])]],
    )
    p = [
        stats.ks_2samp(*(r[s][:, -1] for r in results.values()), method="asymp").pvalue
        for s in model.species
    ]
    print(
        f"\nIn 1,000 runs each, the least of {len(p)} Kolmogorov-Smirnov p-values is {min(p):.2g}"
    )
    print(f"({min(min(p) * len(p), 1):.2g} after Bonferroni's correction).")


def tau_leaping():
    model = sbmlevo.load(ABUNDANT)
    times = {
        method: cost(model, 2, method=method) for method in ("direct", "sdm", "rssa", "tau-leap")
    }
    table(
        ["counts near 1e6", "ms a run", "against tau-leap"],
        [[m, 1e3 * t, t / times["tau-leap"]] for m, t in times.items()],
    )
    exact = sbmlevo.simulate(model, 2, runs=2000, seed=1, method="direct")
    leaps = sbmlevo.simulate(model, 2, runs=20_000, seed=2, method="tau-leap")
    table(
        ["species", "error of the mean, %", "error of the standard deviation, % (± 1.7)"],
        [
            [
                s,
                *(
                    100 * (getattr(leaps, f)(s)[-1] / getattr(exact, f)(s)[-1] - 1)
                    for f in ("mean", "std")
                ),
            ]
            for s in model.species
        ],
    )


print(hardware())
tau_leaping()
lazy_updating()
