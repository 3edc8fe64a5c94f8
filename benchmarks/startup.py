"""A first result on a small model from a new process, with the kernels in the cache.

From Python it is set against RoadRunner, as `peers.py` measures it; as a command, against
importing the dependencies.
"""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from common import HERE, T_END, hardware, seconds, table, workload
from peers import measure, write_job

MODEL = HERE.parent / "models" / "luria_delbruck.ant"
COMMANDS = {
    "import libsbml, antimony, NumPy, SciPy, SymPy, Numba and Typer": [
        "-c",
        "import libsbml, antimony, numpy, scipy.sparse, sympy, numba, typer",
    ],
    "sbmlevo simulate": ["-m", "sbmlevo", "simulate", MODEL, "--t-end", "12"],
    "sbmlevo --help": ["-m", "sbmlevo", "--help"],
}


def from_python(job):
    pair = ("roadrunner", "gillespie"), ("sbmlevo", "ensemble")
    rounds = [[measure(*who, job, 300, 300) for who in pair] for _ in range(10)]
    rows = []
    for title, key in (("s", "cold"), ("peak MiB", "memory")):
        theirs, ours = (min(facts[key] for facts in each) for each in zip(*rounds, strict=True))
        rows.append([title, theirs, ours, ours / theirs])
    table(["first result on sir", "RoadRunner", "sbmlevo", "ratio"], rows)


def as_command():
    def timed(arguments):
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, capture_output=True, check=True), 5)

    timed(COMMANDS["sbmlevo simulate"])  # fills the cache of kernels
    times = {name: timed(arguments) for name, arguments in COMMANDS.items()}
    base = next(iter(times.values()))
    table(["command", "s", "ratio"], [[name, t, t / base] for name, t in times.items()])


def main():
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        job, _ = write_job("sir", workload("sir"), T_END["sir"], Path(folder), repeats=0)
        if find_spec("roadrunner"):
            from_python(job)
        else:
            print("Skipping RoadRunner: install libroadrunner.", file=sys.stderr)
    as_command()


if __name__ == "__main__":
    main()
