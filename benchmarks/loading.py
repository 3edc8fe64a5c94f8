"""Loading and classifying large networks, against libsbml's own reading of them."""

import json
import sys
import time

from common import hardware, in_child, peak_megabytes, table, workload


def child(who, path):
    if who == "libsbml":
        import libsbml

        began = time.perf_counter()
        kept = libsbml.readSBMLFromFile(path)
    else:
        from sbmlevo import classify, load

        began = time.perf_counter()
        kept = classify(load(path), 10)
    print(json.dumps([time.perf_counter() - began, peak_megabytes(), bool(kept)]))


def main():
    rows = []
    for name, repeats in (("egfr_net", 5), ("fceri_gamma2", 1)):
        if path := workload(name):
            theirs, ours = (
                min(in_child(__file__, who, path) for _ in range(repeats))
                for who in ("libsbml", "sbmlevo")
            )
            rows.append(
                [name, *(x for i in (0, 1) for x in (theirs[i], ours[i], ours[i] / theirs[i]))]
            )
    print(hardware())
    table(
        ["model", "libsbml, s", "sbmlevo, s", "ratio", "libsbml, MiB", "sbmlevo, MiB", "ratio"],
        rows,
    )


if __name__ == "__main__":
    child(*sys.argv[1:]) if sys.argv[1:] else main()
