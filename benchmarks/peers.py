"""sbmlevo against other exact simulators: time for a run, time to a first result, and memory.

Every simulator has one thread and a process of its own, and is shown at its best setting.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil
from common import HERE, T_END, figure, hardware, table, workload

import sbmlevo
from sbmlevo.model.model import network_of
from sbmlevo.model.text import to_text

PEERS = {  # the package, and the settings to try
    "roadrunner": ("libroadrunner", ["gillespie"]),
    "copasi": ("copasi-basico", ["directMethod", "stochastic"]),
    "gillespy2": ("gillespy2", ["C++"]),
    "rebop": ("rebop", ["sparse", "dense"]),
    "bngsim": ("bngsim", ["ssa"]),
}
THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


def write_job(name, path, t_end, folder, repeats=3):
    """The model as SBML and as plain reactions, and our answer for its busiest species."""
    compileall.compile_dir(Path(sbmlevo.__file__).parent, quiet=2)  # as pip did for the peers
    model = sbmlevo.load(path)
    network = network_of(model)
    sbml = folder / f"{name}.xml"
    sbml.write_bytes(zlib.decompress(network.definition.document))
    reactions = []
    for channel in network.channels:
        left, right = network.sides(channel)
        terms = sorted(species for species, _ in channel.terms)
        plain = isinstance(channel.factor, float) and terms == sorted(
            s for s in left for _ in range(left[s])
        )
        reactions.append([left, right, channel.factor if plain else to_text(channel.rate())])
    ours = sbmlevo.simulate(model, t_end, points=2, runs=64, seed=1)
    varied = [species for species in model.species if ours.std(species)[-1] > 0]
    probes = sorted(varied, key=lambda species: -ours.mean(species)[-1])[:3]
    job = {
        "sbml": str(sbml),
        "t_end": t_end,
        "repeats": repeats,
        "species": dict(zip(model.species, map(int, model.initial_state), strict=True)),
        "reactions": reactions,
        "probes": probes,
    }
    (folder / f"{name}.json").write_text(json.dumps(job))
    return folder / f"{name}.json", np.stack([ours[species][:, -1] for species in probes], axis=1)


def measure(simulator, setting, job, load_limit, run_limit):
    """The facts that a simulator gets out before it ends or its time is up."""
    command = [sys.executable, HERE / "simulators.py", simulator, setting, job, str(time.time())]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    child = psutil.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | THREADS | {"PATH": path},
    )
    facts = {"setting": setting}

    def stop():
        facts["late"] = True
        for process in [*child.children(recursive=True), child]:
            process.kill()

    timer = threading.Timer(load_limit, stop)
    timer.start()
    for line in child.stdout:
        if line.startswith("@"):
            facts |= json.loads(line[1:])
            timer.cancel()
            timer = threading.Timer(run_limit, stop)
            timer.start()
    timer.cancel()
    child.wait()
    return facts


def agrees(finals, reference):
    """Whether the mean logarithms are within five standard errors of ours.

    The counts themselves will not do: those of mutants have jackpots that 64 runs seldom show.
    """
    finals, reference = np.log1p(finals), np.log1p(reference)
    spread = np.concatenate([finals, reference]).std(axis=0, ddof=1)
    error = spread * np.sqrt(1 / len(finals) + 1 / len(reference))
    return bool((np.abs(finals.mean(axis=0) - reference.mean(axis=0)) < 5 * error).all())


def best_of(simulator, settings, job, reference, limits):
    tried = [measure(simulator, setting, job, *limits) for setting in settings]
    for facts in tried:
        if "run" not in facts:
            late = "too slow" if "loaded" in facts else "slow to load"
            facts["problem"] = late if "late" in facts else "fails"
        elif not agrees(facts["finals"], reference):
            facts["problem"] = "disagrees"
    best = min(tried, key=lambda facts: ("problem" in facts, facts.get("run", 0)))
    print(
        f"{job.stem}: {simulator} {best['setting']}: {best.get('problem') or best['run']}",
        file=sys.stderr,
    )
    return best


def report(rows):
    def cells(row, key, scale):
        return [facts.get("problem") or facts[key] * scale for facts in row.values()]

    def speedup(row):
        times = [
            row[peer]["run"] for peer in row if peer != "sbmlevo" and "problem" not in row[peer]
        ]
        return f"{figure(min(times) / row['sbmlevo']['run'])}×" if times else "no peer finished"

    names = list(next(iter(rows.values())))
    print(f"\n{hardware()}")
    print(", ".join(f"{PEERS[n][0]} {metadata.version(PEERS[n][0])}" for n in names[1:]))
    lines = [[model, *cells(row, "run", 1e3), speedup(row)] for model, row in rows.items()]
    table(["ms a run", *names, "against the fastest"], lines)
    ensembles = {model: row for model, row in rows.items() if "one run" not in model}
    for title, key in (("s to a first result", "cold"), ("peak MiB", "memory")):
        table([title, *names], [[model, *cells(row, key, 1.0)] for model, row in ensembles.items()])
        for model, row in ensembles.items():
            least = min(
                (name for name in row if "problem" not in row[name]),
                key=lambda name: row[name][key],
            )
            if least != "sbmlevo":
                ratio = row["sbmlevo"][key] / row[least][key]
                print(f"On {model}, sbmlevo loses to {least} by {ratio:.1f}×.")


def chart(rows, path):
    from matplotlib.figure import Figure

    fig = Figure(figsize=(7.5, 4), layout="constrained")
    ax = fig.add_subplot()
    for name, marker in zip(next(iter(rows.values())), "osD^vP", strict=False):
        points = [
            (row[name]["run"] * 1e3, y)
            for y, row in enumerate(rows.values())
            if "problem" not in row[name]
        ]
        style = {"color": "black", "s": 70} if name == "sbmlevo" else {"alpha": 0.8}
        ax.scatter(*np.reshape(points, (-1, 2)).T, marker=marker, label=name, zorder=3, **style)
    ax.set(xscale="log", xlabel="milliseconds a run (further left is faster)")
    ax.set_yticks(range(len(rows)), list(rows))
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    path.parent.mkdir(exist_ok=True)
    fig.savefig(path, dpi=130)
    print(f"\nWrote {path}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(T_END), choices=T_END)
    parser.add_argument("--peers", nargs="+", default=list(PEERS), choices=PEERS)
    parser.add_argument("--load-limit", type=float, default=40, help="seconds to load a model")
    parser.add_argument("--run-limit", type=float, default=20, help="seconds for a run")
    parser.add_argument("--chart", type=Path, default=Path("out/peers.png"))
    options = parser.parse_args()
    limits, rows = (options.load_limit, options.run_limit), {}
    with tempfile.TemporaryDirectory() as folder:
        for name in options.models:
            if path := workload(name):
                job, reference = write_job(name, path, T_END[name], Path(folder))
                row = rows[name] = {
                    "sbmlevo": best_of("sbmlevo", ["ensemble"], job, reference, limits)
                }
                for peer in options.peers:
                    row[peer] = best_of(peer, PEERS[peer][1], job, reference, limits)
                if name == "vilar":
                    single = best_of("sbmlevo", ["single"], job, reference, limits)
                    rows["vilar, one run"] = row | {"sbmlevo": single}
    report(rows)
    chart(rows, options.chart)


if __name__ == "__main__":
    main()
