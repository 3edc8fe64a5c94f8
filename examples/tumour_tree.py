"""The family tree of 300 cells from a tumour of 1e9 with drivers, and its passenger mutations.

In a tumour that grows neutrally at the rate r, with passengers at the rate ν for each cell, some
ν/(r·f) of them have a frequency above f. A driver's clone carries its own passengers up with it.
"""

import msprime
import numpy as np
from _common import panels, save, title

from sbmlevo.evolution import RandomEffects, evolve

SAMPLE, PASSENGERS, DEATH = 300, 20.0, 0.7  # time is in units of the founder's division time


def tumour(driver_rate):
    """The sample of the first of some founders whose line reaches 1e9 cells, with passengers."""
    drivers = RandomEffects(0.1, eta=driver_rate, death=DEATH)  # each adds 10% on average
    history = evolve(
        drivers,
        500,
        population=1,
        until="population >= 1e9",
        points=2,
        runs=8,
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
    for u in tree.nodes(order="postorder"):
        genotype = sample.node(u).metadata["type"]
        colour = colours.setdefault(genotype, f"C{len(colours) % 7}")
        if children := [height[child] for child in tree.children(u)]:
            height[u] = np.mean(children)
            ax.vlines(end - tree.time(u), min(children), max(children), colour, linewidth=0.6)
        start = end - tree.time(u) - tree.branch_length(u) if u != tree.root else 0
        ax.hlines(height[u], start, end - tree.time(u), colour, linewidth=0.6)
    heights = [height[u] for u in sample.mutations_node]
    ax.plot(end - sample.mutations_time, heights, "k*", markersize=6, label="driver mutation")
    ax.set(xlabel="time since the founder", yticks=[])
    ax.spines["left"].set_visible(False)
    ax.legend(frameon=False, loc="upper left")


def draw_spectrum(ax, mutated, name):
    """Draw the number of passengers in at least j cells, but not in all, against j/SAMPLE."""
    spectrum = mutated.allele_frequency_spectrum(polarised=True, span_normalise=False)[2:SAMPLE]
    ax.step(np.arange(2, SAMPLE) / SAMPLE, spectrum[::-1].cumsum()[::-1], label=name)


figure, (trees, spectra) = panels(1, 2)
sample, mutated = tumour(3e-5)
draw_tree(trees, sample)
title(trees, f"{SAMPLE} cells out of 1e9, coloured by genotype")
draw_spectrum(spectra, mutated, "this tumour")
draw_spectrum(spectra, tumour(0)[1], "one without drivers")
frequencies = np.geomspace(2 / SAMPLE, 1)
spectra.plot(frequencies, PASSENGERS / (1 - DEATH) / frequencies, "k:", label="the neutral 1/f law")
spectra.set(xscale="log", yscale="log", xlabel="frequency f", ylabel="passengers at f or above")
spectra.legend(frameon=False)
title(spectra, "Frequency spectrum of the passengers")
save(figure, "tumour_tree")
