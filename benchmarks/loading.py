"""Large networks from the file to a first result, in a new process.

They are set against the package in the folder that is given as an argument, such as a checkout of
an earlier commit, or else against libsbml's reading alone.
"""

import json
import sys
import time
import warnings
from pathlib import Path

from common import HERE, T_END, hardware, in_child, peak_megabytes, table, workload


def child(who, path, t_end):
    began = time.perf_counter()
    if who == "libsbml":
        import libsbml

        kept = libsbml.readSBMLFromFile(path)
    else:
        sys.path.insert(0, who)
        import sbmlevo

        warnings.simplefilter("ignore", sbmlevo.SbmlevoWarning)
        kept = sbmlevo.simulate(path, float(t_end), seed=1, workers=1)
    print(json.dumps([time.perf_counter() - began, peak_megabytes(), kept is not None]))


def main(other="libsbml"):
    if other != "libsbml" and not Path(other, "sbmlevo", "__init__.py").exists():
        sys.exit(f"The folder '{other}' has no package sbmlevo.")
    rows = []
    for name, repeats in (("egfr_net", 3), ("fceri_gamma2", 1)):  # the first compiles the kernels
        if path := workload(name):
            rounds = [
                [in_child(__file__, who, path, T_END[name]) for who in (other, HERE.parent)]
                for _ in range(repeats)
            ]
            theirs, ours = map(min, zip(*rounds, strict=True))
            rows.append(
                [name, *(x for i in (0, 1) for x in (theirs[i], ours[i], ours[i] / theirs[i]))]
            )
    print(hardware())
    them = "libsbml" if other == "libsbml" else "the other"
    table(
        ["model", f"{them}, s", "sbmlevo, s", "ratio", f"{them}, MiB", "sbmlevo, MiB", "ratio"],
        rows,
    )


if __name__ == "__main__":
    child(*sys.argv[1:]) if sys.argv[2:] else main(*sys.argv[1:])
