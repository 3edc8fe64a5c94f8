"""Results of each kind that can be saved."""

from support import CASES, MODELS

import sbmlevo

DECAY = "compartment c = 2; species X in c = 50; r: X => Y; k*X*c; k = 1; Y = 0"
CALLS = {
    "plain": lambda: sbmlevo.simulate(
        sbmlevo.load(MODELS / "luria_delbruck.ant").with_values({"u": 1e-3 / 3}), 7, runs=3
    ),
    "scaled": lambda: sbmlevo.simulate(
        sbmlevo.load(DECAY, system_size=10), 1, runs=2, select=["X", "[X]", "k"], method="rssa"
    ),
    "one run": lambda: sbmlevo.simulate(
        CASES / "reversible_split.ant", 1, method="tau-leap", tolerance=0.1
    ),
    "summary": lambda: sbmlevo.simulate(DECAY, 1, runs=9, keep="summary"),
    "until": lambda: sbmlevo.simulate(
        DECAY, times=[0, 0.1, 0.7], runs=4, until="X < 50", seed=2**70
    ),
    "until a concentration": lambda: sbmlevo.simulate(
        sbmlevo.load(DECAY, system_size=7), 3, runs=2, until="[X] < 20 and not r > 90"
    ),
    "one time": lambda: sbmlevo.simulate(DECAY, times=[0.7], runs=2),
    "events": lambda: sbmlevo.simulate(DECAY, 1, times="events"),
}
