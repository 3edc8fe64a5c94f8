"""The family tree of 300 cells from a tumour of 1e9 with drivers, and its passenger mutations.

In a tumour that grows neutrally at the rate r, with passengers at the rate ν for each cell, some
(ν/r)(1/f - 1) of them have a frequency above f, but are not in all cells.
A driver's clone carries its own passengers up with it.
"""

import msprime
import numpy as np
from _common import panels, save, title

from sbmlevo.evolution import RandomEffects, evolve

SAMPLE, PASSENGERS, DEATH = 300, 5.0, 0.9  # time is in units of the founder's division time


def tumour(driver_rate):
    """The sample of the first of some founders whose line reaches 1e9 cells, with passengers."""
    drivers = RandomEffects(0.06, eta=driver_rate, death=DEATH)  # each adds 6% on average
    history = evolve(
        drivers,
        1000,
        population=1,
        until="population >= 1e9",
        points=2,
        runs=20,
        seed=1,
        sample=SAMPLE,
        keep="summary",
    )
    sample = history.where("stopped").tree(0)
    mutated = msprime.sim_mutations(
        sample, PASSENGERS, discrete_genome=False, keep=False, random_seed=1
    )
    print(f"{sample.num_mutations} drivers and {mutated.num_mutations:,} passengers in the sample")
    return sample, mutated


def draw_tree(ax, sample):
    """Draw each branch in a colour for its genotype, with the founder's in grey."""
    tree, end = sample.first(), sample.metadata["time"]
    height = {u: place for place, u in enumerate(tree.samples())}
    colours = {0: "0.6"}

    def colour(genotype):
        return colours.setdefault(int(genotype), f"C{len(colours) % 7}")

    for u in tree.nodes(order="postorder"):
        born = end - tree.time(u)
        if children := tree.children(u):
            own, heights = colour(sample.node(u).metadata["type"]), [height[v] for v in children]
            height[u] = np.mean(heights)
            ax.vlines(born, min(heights), max(heights), own, linewidth=0.6)
            ax.hlines(heights, born, end - sample.nodes_time[list(children)], own, linewidth=0.6)
    for mutation in sample.mutations():  # the oldest first, so that later ones are drawn over it
        u, start = mutation.node, end - mutation.time
        ax.hlines(
            height[u], start, end - tree.time(u), colour(mutation.derived_state), linewidth=0.6
        )
        ax.plot(start, height[u], "k.", markersize=4)
    ax.set(xlabel="time since the founder", yticks=[])
    ax.spines["left"].set_visible(False)


def draw_spectrum(ax, mutated, name):
    """Draw the number of passengers in at least j cells, but not in all, against j/SAMPLE."""
    spectrum = mutated.allele_frequency_spectrum(polarised=True, span_normalise=False)[2:SAMPLE]
    ax.step(np.arange(2, SAMPLE) / SAMPLE, spectrum[::-1].cumsum()[::-1], label=name)


figure, (trees, spectra) = panels(1, 2)
sample, mutated = tumour(3e-5)
draw_tree(trees, sample)
title(trees, f"{SAMPLE} cells out of 1e9; each dot is a driver")
draw_spectrum(spectra, mutated, "this tumour")
draw_spectrum(spectra, tumour(0)[1], "one without drivers")
frequencies = np.geomspace(2 / SAMPLE, 0.9)
neutral = PASSENGERS / (1 - DEATH) * (1 / frequencies - 1)
spectra.plot(frequencies, neutral, "k:", label="the neutral 1/f law")
spectra.set(xscale="log", yscale="log", xlabel="frequency f", ylabel="passengers at f or above")
spectra.legend(frameon=False)
title(spectra, "Frequency spectrum of the passengers")
save(figure, "tumour_tree")
