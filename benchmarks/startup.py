"""The time that `sbmlevo simulate` takes on a small model, against importing its dependencies."""

import subprocess
import sys

from common import HERE, hardware, seconds, table

MODEL = HERE.parent / "models" / "luria_delbruck.ant"
COMMANDS = {
    "import libsbml, antimony, NumPy, SciPy, SymPy, Numba and Typer": [
        "-c",
        "import libsbml, antimony, numpy, scipy.sparse, sympy, numba, typer",
    ],
    "sbmlevo simulate": ["-m", "sbmlevo", "simulate", MODEL, "--t-end", "12"],
    "sbmlevo --help": ["-m", "sbmlevo", "--help"],
}


def timed(arguments):
    return seconds(
        lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True), 8
    )


timed(COMMANDS["sbmlevo simulate"])  # fills the cache of kernels
times = {name: timed(arguments) for name, arguments in COMMANDS.items()}
print(hardware())
table(["command", "s", "ratio"], [[n, t, t / next(iter(times.values()))] for n, t in times.items()])
