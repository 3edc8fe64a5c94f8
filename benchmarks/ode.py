"""method="ode" against RoadRunner on curated BioModels, from a model's text to its time course.

An argument N takes every Nth model. Each is timed once, since both sides keep compiled code.
"""

import gzip
import statistics
import sys
import time
import warnings

import roadrunner
from common import NETWORKS, hardware, table

import sbmlevo
from sbmlevo.formats.sbml.edited import sbml_of

FOLDERS = ("biomodels/networks", "biomodels-continuous")
T_END, POINTS, RTOL = 10, 101, 1e-8
WARM_UP = "X = 1; X => ; X*(1 + sin(time)); at X < 0.5: X = 1"


def ours(text):
    sbmlevo.simulate(text, T_END, points=POINTS, method="ode", rtol=RTOL)


def theirs(text):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = RTOL
    runner.simulate(0, T_END, POINTS)


def cpu_seconds(solve, text):
    began = time.process_time()
    try:
        solve(text)
    except (sbmlevo.SbmlevoError, RuntimeError):
        return None
    return time.process_time() - began


def main(stride=1):
    warnings.simplefilter("ignore")
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    ours(WARM_UP)
    theirs(sbml_of(sbmlevo.load(WARM_UP)))
    rows, everything = [], []
    for folder in FOLDERS:
        paths = sorted((NETWORKS.parent / folder).glob("*.xml.gz"))[::stride]
        texts = (gzip.decompress(path.read_bytes()).decode() for path in paths)
        pairs = [(cpu_seconds(ours, text), cpu_seconds(theirs, text)) for text in texts]
        everything += pairs
        rows += [summary(folder, pairs)] if pairs else []
    if not rows:
        sys.exit(f"There are no models in {' or '.join(FOLDERS)} beside {NETWORKS}.")
    print(hardware())
    header = ["models", "solved by both", "sbmlevo, ms", "RoadRunner, ms", "median ratio", "worst"]
    table(header, [*rows, summary("all", everything)])


def summary(name, pairs):
    solved = [pair for pair in pairs if None not in pair]
    ratios = [a / b for a, b in solved]
    medians = [1e3 * statistics.median(side) for side in zip(*solved, strict=True)]
    return [
        name,
        f"{len(solved)} of {len(pairs)}",
        *medians,
        statistics.median(ratios),
        max(ratios),
    ]


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
