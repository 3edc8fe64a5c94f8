"""Hindersin et al. 2019, Figs. 2 and 3: costs and errors of the methods. See --size."""

import time

import numpy as np
from _common import by_size, panels, save, title

from sbmlevo.fixation import moran

QUESTIONS = [
    (0, "fixation probability", 0, lambda chain, method: chain.fixation_probability(method=method)),
    (1, "time", 0, lambda chain, method: chain.fixation_time(method=method)),
    (1, "conditional time", 0, lambda chain, method: chain.fixation_time(True, method)),
    (
        2,
        "stationary distribution",
        0.1,
        lambda chain, method: chain.stationary_distribution(method),
    ),
]


def seconds(question, size, mutation, method):
    began = time.perf_counter()
    question(moran(size, [[2, 5], [1, 3]], 1, mutation=mutation), method)
    return time.perf_counter() - began


figure, axes = panels(1, 3)
sizes = np.geomspace(100, by_size(1e3, 1e6, 1e7), by_size(2, 9, 21)).astype(int)
for panel, name, mutation, question in QUESTIONS:
    for method in ("direct", "matrix"):
        best = [min(seconds(question, size, mutation, method) for _ in range(3)) for size in sizes]
        axes[panel].loglog(sizes, best, "o-", markersize=4, label=f"{name}, {method}")
    axes[panel].set(xlabel="population size", ylabel="seconds")
    axes[panel].legend(frameon=False)
save(figure, "hindersin_fig2")

GAMES = {
    "dominance": [[1, 1], [0, 0]],
    "coexistence": [[0, 1], [1, 0]],
    "bistability": [[1, 0], [0, 1]],
}
figure, axes = panels(1, 2)
for ax, beta in zip(axes, (0.1, 1.0), strict=True):
    sizes = range(4, by_size(9, 21, 25), by_size(4, 2, 1))
    for name, payoff in GAMES.items():
        chains = [moran(size, payoff, beta) for size in sizes]
        errors = [
            abs(c.fixation_probability(method="simulation", seed=c.size) - c.fixation_probability())
            for c in chains
        ]
        ax.semilogy(sizes, errors, "o-", markersize=4, label=name)
    ax.axhline(0.01, color="0.5", linestyle="--", label="tolerance")
    ax.set(xlabel="population size", ylabel="error of the simulated probability")
    title(ax, f"β = {beta}")
axes[0].legend(frameon=False)
save(figure, "hindersin_fig3")
