"""Growing populations on one thread: the test cases at their real sizes, and growth to a threshold.

Each peer runs for the mean time that the growth takes, which spares it the watching of a threshold.
Peers that are not installed are left out.
"""

import argparse
import json
import math
import tempfile
from functools import partial
from importlib import metadata
from pathlib import Path

from common import HERE, figure, hardware, seconds, seconds_per_run, table
from peers import PEERS, best_of, write_job

import sbmlevo
from sbmlevo.errors import SbmlevoError

GROWTH = HERE / "workloads" / "growth.ant"
STIFF = HERE.parent / "tests/cases/hybrids/stiff_signal.ant"
DOSED = ("daily_doses_rate_rule", "daily_doses_reaction")
LONG = 100  # growth reaches 1e15 at about 58


def cases(folder, share, load_limit, run_limit):
    rows, per_run = [], {}
    for case in json.loads((folder / "expected.json").read_text()):
        reading = {key: case[key] for key in ("continuous",) if key in case}
        options = {key: case[key] for key in ("t_end", "until", "tolerance") if key in case}
        runs = math.ceil(share * case["runs"])
        row = [Path(case["file"]).stem, f"{runs:,}"]
        try:
            model = sbmlevo.load(folder / case["file"], **reading)
        except (SbmlevoError, TypeError):  # `load` may lack an option that the case gives
            if "needs" not in case:
                raise
            rows.append([*row, "", "", f"needs {case['needs']}"])
            continue
        simulate = partial(sbmlevo.simulate, model, seed=1, workers=1, progress=False, **options)
        try:
            simulate(runs=1, timeout=load_limit)  # compiles
            results = []
            took = seconds(
                lambda s=simulate, n=runs, r=results: r.append(s(runs=n, timeout=run_limit)), 1
            )
        except SbmlevoError as error:
            rows.append([*row, "", "", str(error).splitlines()[0]])
        else:
            per_run[row[0]] = took / runs
            rows.append([*row, results[0].method, "yes" if results[0].exact else "no", took])
    table(["Case", "runs", "method", "exact", "s"], rows)
    if written_out := per_run.get("daily_doses"):
        ratios = [
            [name, f"{figure(per_run[name] / written_out)}×"] for name in DOSED if name in per_run
        ]
        table(["Dosed tumour", "a run, against daily_doses"], ratios)


def stiff():
    simulate = partial(sbmlevo.simulate, sbmlevo.load(STIFF), 6, seed=1, workers=1, progress=False)
    method = simulate(runs=1).method  # compiles
    took = seconds_per_run(lambda runs: simulate(runs=runs))
    table(["Case", "method", "ms a run"], [[STIFF.stem, method, took * 1e3]])


def grow(model, size, runs, **options):
    result = sbmlevo.simulate(
        model, LONG, until=f"S >= {size}", runs=runs, seed=1, workers=1, progress=False, **options
    )
    if (result["S"][:, -1] != size).any():
        raise RuntimeError(f"A run did not stop at {size} cells.")
    return result


def time_to_grow(model, size, **options):
    grow(model, size, 1, **options)  # compiles
    return seconds_per_run(partial(grow, model, size, **options))


def thresholds(model):
    ours = {power: time_to_grow(model, 10**power) for power in (6, 9, 15)}
    rows = [[f"1e{power}", "auto", took] for power, took in ours.items()]
    rows.append(["1e6", "sdm", time_to_grow(model, 10**6, method="sdm")])
    table(
        ["Growth to", "method", "µs a run", "against 1e6 by auto"],
        [[size, method, took * 1e6, f"{figure(took / ours[6])}×"] for size, method, took in rows],
    )


def version(package):
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def against_peers(model, size, peers, limits):
    ours = time_to_grow(model, size)
    mean_time = float(grow(model, size, 1000).stop_time.mean())
    rows, times = [["sbmlevo", "auto", ours * 1e3, "1×"]], {}
    with tempfile.TemporaryDirectory() as folder:
        job, reference = write_job("growth", GROWTH, mean_time, Path(folder), repeats=1)
        for peer in peers:
            package, settings = PEERS[peer]
            if not version(package):
                rows.append([package, "", "not installed", ""])
                continue
            best = best_of(peer, settings, job, reference, limits)
            row = [f"{package} {version(package)}", best["setting"]]
            if "problem" in best:
                rows.append([*row, best["problem"], ""])
            else:
                times[peer] = best["run"]
                rows.append([*row, best["run"] * 1e3, f"{figure(best['run'] / ours)}×"])
    table([f"Growth to {size:,}", "setting", "ms a run", "against sbmlevo"], rows)
    if times:
        fastest = min(times, key=times.get)
        print(f"\nAgainst the fastest peer, {fastest}: {figure(times[fastest] / ours)}×.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["cases", "stiff", "thresholds", "peers"]
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    parser.add_argument("--cases", type=Path, default=HERE.parent / "tests/cases/populations")
    parser.add_argument("--share", type=float, default=1, help="of each case's number of runs")
    parser.add_argument("--size", type=float, default=1e7, help="cells, against the peers")
    parser.add_argument("--peers", nargs="+", default=list(PEERS), choices=PEERS)
    parser.add_argument("--load-limit", type=float, default=60, help="seconds to load and compile")
    parser.add_argument("--run-limit", type=float, default=15, help="seconds for a case or a run")
    options = parser.parse_args()
    model, limits = sbmlevo.load(GROWTH), (options.load_limit, options.run_limit)
    print(hardware())
    if "cases" in options.parts:
        cases(options.cases, options.share, *limits)
    if "stiff" in options.parts:
        stiff()
    if "thresholds" in options.parts:
        thresholds(model)
    if "peers" in options.parts:
        against_peers(model, int(options.size), options.peers, limits)


if __name__ == "__main__":
    main()
