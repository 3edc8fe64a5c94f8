"""The cost of BNB follows the number of mutations, and not the size of the population."""

from common import hardware, seconds_per_run, table

import sbmlevo

MODEL = sbmlevo.load("""
    W => 2 W; W;  W => ; W;  W => W + M; u*W;  M => 2 M; M;  M => ; M
    W = 1000; M = 0; u = 1
""")


def row(population, mutations):
    model = MODEL.with_values({"W": population, "u": mutations / population})

    def simulate(runs):
        return sbmlevo.simulate(model, 1, points=2, runs=runs, seed=1, method="bnb", workers=1)

    steps = simulate(100).stats["steps"] / 100
    took = seconds_per_run(simulate, 0.2)
    return [f"{population:.0e}", steps, took * 1e3, took / steps * 1e9]


print(hardware())
header = ["population", "mutations", "ms a run", "ns a mutation"]
table(header, [row(10.0**power, 1000) for power in range(3, 16, 3)])
table(header, [row(1e9, 10**power) for power in range(1, 6)])
