"""Two threads against one, and the cost of an event against the size of the network."""

from common import T_END, hardware, seconds, table, workload

import sbmlevo


def threads(name, runs):
    model = sbmlevo.load(workload(name))

    def simulate(workers):
        return sbmlevo.simulate(model, T_END[name], runs=runs, seed=1, workers=workers)

    simulate(2)
    rounds = [[seconds(lambda n=n: simulate(n), 1) for n in (1, 2)] for _ in range(9)]
    # The machine's speed drifts, so each time is compared with the one beside it.
    one, two = sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]
    return [name, runs, one, two, one / two]


def event_cost(name):
    """Over a run that is long enough for its set-up and output not to count."""
    model = sbmlevo.load(workload(name))

    def simulate():
        return sbmlevo.simulate(model, 10 if name == "egfr_net" else 100, points=2, seed=1)

    steps = simulate().stats["steps"]
    return [name, f"{len(model.reactions):,}", float(steps), seconds(simulate, 7) / steps * 1e9]


print(hardware())
cases = [("linear_fitness", 3000), ("vilar", 256), ("atp_pathway", 16)]
table(["model", "runs", "one thread, s", "two, s", "ratio"], [threads(*case) for case in cases])
if rows := [
    event_cost(name) for name in ("multisite2", "egfr_net", "fceri_gamma2") if workload(name)
]:
    table(
        ["model", "channels", "events", "ns an event", "ratio"],
        [[*row, row[3] / rows[0][3]] for row in rows],
    )
