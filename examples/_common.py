"""What the examples that redraw a paper's results share."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt

_parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
_parser.add_argument(
    "--size",
    choices=["tiny", "reduced", "full"],
    default="reduced",
    help="full is the paper's, or the most precise",
)
SIZE = _parser.parse_args().size


def by_size(tiny, reduced, full):
    return {"tiny": tiny, "reduced": reduced, "full": full}[SIZE]


def panels(rows, columns):
    figure, axes = plt.subplots(
        rows, columns, figsize=(5.4 * columns, 3.7 * rows), layout="constrained", squeeze=False
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def title(ax, text):
    ax.set_title(text, loc="left", fontsize="medium")


def save(figure, name):
    Path("out").mkdir(exist_ok=True)
    figure.savefig(f"out/{name}.png", dpi=90)
    print(f"Wrote out/{name}.png")
