"""Loops of short runs against RoadRunner's, and blocks of a large network on an executor."""

import itertools
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import tellurium
from common import hardware, seconds, table, workload

import sbmlevo
from sbmlevo.tellurium import gillespie

DECAY = "J: S1 => S2; k*S1; k = 0.1; S1 = {}; S2 = 0"
ROUNDS = 15
BLOCKS = 8  # what one worker is given


def loops(molecules):
    """Ways to do one run, each with the name of RoadRunner's way to do the same."""
    text, counter = DECAY.format(molecules), itertools.count()
    theirs, ours, model = tellurium.loada(text), tellurium.loada(text), sbmlevo.load(text)

    def rate():
        return 0.1 + 1e-7 * next(counter)

    def run(r, call, changes):
        r.reset()
        if changes:
            r.k = rate()
        return call(r, 0, 50, 51)

    return {
        "same": lambda: run(theirs, type(theirs).gillespie, False),
        "changed": lambda: run(theirs, type(theirs).gillespie, True),
        "stand-in": lambda: run(ours, gillespie, False),
        "stand-in, changed": lambda: run(ours, gillespie, True),
        "with_values": lambda: sbmlevo.simulate(model.with_values({"k": rate()}), 50, points=51),
    }


def microseconds(ways, calls):
    """The least processor time for a call of each way. They take turns."""
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(ROUNDS):
        for name, way in ways.items():
            began = time.process_time()
            for _ in range(calls):
                way()
            best[name] = min(best[name], 1e6 * (time.process_time() - began) / calls)
    return best


def short_runs():
    rows = []
    for molecules in (400, 4_000, 40_000):
        took = microseconds(loops(molecules), max(40_000 // molecules, 5))
        for label, ours, theirs in (
            ("stand-in", "stand-in", "same"),
            ("stand-in, `r.k` set in each run", "stand-in, changed", "changed"),
            ("`simulate(model.with_values(...))`", "with_values", "changed"),
        ):
            ratio = took[ours] / took[theirs]
            rows.append([label, f"{molecules:,}", took[ours], took[theirs], ratio])
    table(["Loop", "Molecules", "µs a run", "`r.gillespie`", "Ratio"], rows)


def blocks():
    if not (path := workload("egfr_net")):
        return
    model, rows = sbmlevo.load(path), []
    name, value = next((name, x) for name, x in model.parameters.items() if x)
    options = {"runs": 16 * BLOCKS, "points": 3, "seed": 1, "workers": 1}
    calls = {
        "`simulate`": lambda **how: sbmlevo.simulate(model, 0.01, **options, **how),
        "`sweep` of 4 points": lambda **how: sbmlevo.sweep(
            model, {name: [value * x for x in (1, 2, 3, 4)]}, 0.01, **options, **how
        ),
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        sbmlevo.simulate(DECAY.format(9), 1, method="rssa", executor=executor)  # starts it
        for label, call in calls.items():
            here = seconds(call)
            first, later = (seconds(lambda c=call: c(executor=executor), n) for n in (1, 3))
            rows.append([label, here, first, later, first / here, later / here])
    header = ["Seconds here", "In a worker, first call", "Later calls", "Ratio, first", "Later"]
    table([f"egfr_net, {BLOCKS} blocks a point", *header], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The law of")  # egfr_net has laws such as k*A*A
    print(hardware())
    short_runs()
    blocks()
