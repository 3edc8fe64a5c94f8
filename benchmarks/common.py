"""What the benchmarks share: the workloads, timing, child processes and tables."""

import json
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
NETWORKS = Path(os.environ.get("SBMLEVO_NETWORKS", HERE.parents[1] / "shared" / "workloads"))

T_END = {
    "linear_fitness": 12,
    "vilar": 200,
    "sir": 250,
    "toggle": 100,
    "atp_pathway": 10,
    "multisite2": 10,
    "egfr_net": 10,
    "fceri_gamma2": 10,
}


def workload(name):
    """The file of a workload, or None for a large network that is not at hand."""
    for path in (HERE / "workloads" / f"{name}.ant", NETWORKS / f"{name}.xml.gz"):
        if path.exists():
            return path
    print(f"Skipping {name}: set SBMLEVO_NETWORKS to the folder that has it.", file=sys.stderr)
    return None


def seconds(function, repeats=3):
    """The best of some timings, or of fewer if they are long."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - began)
        if best > 5:
            break
    return best


def interleaved(functions, repeats=7):
    """The best time of each function. They take turns, since a machine's speed drifts."""
    rounds = [[seconds(function, 1) for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def seconds_per_run(simulate, least=0.5):
    """The time for a run, in an ensemble that is large enough to take `least` seconds."""
    runs = 1 if seconds(lambda: simulate(1), 1) > least / 4 else 16  # enough for the vector lanes
    while (took := seconds(lambda n=runs: simulate(n), 1)) < least:
        runs = max(2 * runs, int(min(1.2 * least / took, 30) * runs))
    return min(took, seconds(lambda: simulate(runs), 2) if took < 3 else took) / runs


def peak_megabytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the time of the fork
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_child(script, *arguments):
    """What a script prints as its last line of JSON, when run in a fresh process."""
    command = [sys.executable, str(script), *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def figure(number):
    """A number to three digits."""
    return f"{float(f'{number:.3g}'):,.10g}"


def table(header, rows):
    """Print a Markdown table."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        cells = (figure(cell) if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def hardware():
    from llvmlite import binding

    return (
        f"{binding.get_host_cpu_name()} ({platform.machine()}), {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}"
    )
