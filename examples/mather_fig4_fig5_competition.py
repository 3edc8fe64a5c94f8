"""Mather et al. 2012, Figs. 4 and 5: competition, and the accuracy of leaps. See --size."""

import numpy as np
from _common import by_size, panels, save, title

import sbmlevo
from sbmlevo.evolution import Competition, evolve

figure, axes = panels(1, 2)
landscape = Competition(epsilon=1, eta=1e-3, capacity=1000)
history = evolve(
    landscape, 2000, population=100, step=1, points=201, runs=by_size(2, 100, 800), seed=1
)
title(history.plot(0, ax=axes[0]), "one run")
title(history.plot(ax=axes[1]), f"{history.runs} runs")
save(figure, "mather_fig4")

RUNS, BINS = by_size(50, 4000, 100_000), np.arange(0, 12_001, 250)
model = Competition(epsilon=1, eta=1e-3, capacity=1000, classes=8).to_model(100)


def histogram(seed, **options):
    """Of the first mutant at time 50; and the work for a run."""
    result = sbmlevo.simulate(model, 50, points=2, select="G2", runs=RUNS, seed=seed, **options)
    return np.histogram(result["G2"][:, -1], BINS)[0], result.stats["steps"] / RUNS


def error(counts):
    """Their Eq. S62, which is near 1 where chance explains the difference."""
    return ((counts - exact) ** 2).sum() / sum((x * (1 - x / RUNS)).sum() for x in (counts, exact))


exact, _ = histogram(0, method="rssa")
cutoffs = [0, 10, 30, 100, 300, 1000]
settings = {  # tau-leap would shorten such steps, so its tolerance is varied
    "bnb-leap": [{"step": step} for step in (5, 2.5, 1, 0.5, 0.25)],
    "tau-leap": [{"tolerance": share, "critical": 0} for share in (0.99, 0.7, 0.5, 0.25, 0.1)],
}
found = {
    m: [histogram(i + 1, method=m, **options) for i, options in enumerate(tried)]
    for m, tried in settings.items()
}
hybrids = [histogram(9, method="tau-leap", tolerance=0.99, critical=n) for n in cutoffs]

figure, axes = panels(2, 2)
axes[0].stairs(exact, BINS, fill=True, color="0.85", label="exact")
for method, outcomes in found.items():
    axes[0].stairs(outcomes[0][0], BINS, label=method, linewidth=1.5)
    axes[1].loglog(
        [work for _, work in outcomes],
        [error(counts) for counts, _ in outcomes],
        "o-",
        label=method,
    )
    print(
        method,
        "(work, error):",
        [(round(work), round(float(error(counts)), 1)) for counts, work in outcomes],
    )
axes[2].plot(cutoffs, [error(counts) for counts, _ in hybrids], "o-", color="C1")
axes[2].axhline(error(found["bnb-leap"][0][0]), label="bnb-leap, steps of 5")
axes[3].plot(cutoffs, [work / found["bnb-leap"][0][1] for _, work in hybrids], "o-", color="C1")
axes[0].set(xlabel="count of the first mutant at time 50, with the longest steps", ylabel="runs")
axes[1].set(xlabel="work (leaps and single events)", ylabel="error of the histogram")
axes[1].set_xticks([10, 30, 100, 300], [10, 30, 100, 300])
axes[1].minorticks_off()
for ax, quantity in zip(
    axes[2:], ["error of the histogram", "work, relative to bnb-leap"], strict=True
):
    ax.set(
        xscale="symlog",
        yscale="log",
        xlabel="critical cutoff of tau-leap",
        ylabel=quantity,
        xlim=(0, 1500),
    )
for ax in axes[:3]:
    ax.legend(frameon=False)
save(figure, "mather_fig5")
