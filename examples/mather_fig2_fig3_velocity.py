"""Mather et al. 2012, Figs. 2 and 3: velocity against population and ruggedness. See --size."""

import numpy as np
from _common import by_size, panels, save, title

from sbmlevo.evolution import (
    AlternatingFitness,
    LinearFitness,
    QuenchedFitness,
    SerialDilution,
    evolve,
)


def velocities(landscape, limit, interval, t_end, seed):
    dilution = SerialDilution(limit, limit / 10, interval=interval)
    return evolve(
        landscape,
        t_end,
        population=int(limit / 10),
        dilution=dilution,
        runs=by_size(2, 6, 2),
        seed=seed,
        keep="summary",
    ).velocity


figure, axes = panels(1, 2)
limits = np.geomspace(1e3, by_size(1e5, 3e5, 1e7), by_size(5, 8, 60))
for ax, (epsilon, eta) in zip(axes, [(1e-3, 1e-3), (1e-4, 1e-2)], strict=True):
    found = np.array(
        [
            velocities(LinearFitness(epsilon, eta), n, 0.1, by_size(50, 1e4, 4e4), i)
            for i, n in enumerate(limits)
        ]
    )
    large = limits > 1e4
    line = np.polyfit(np.log(limits[large]), found[large].mean(axis=1), 1)
    ax.semilogx(limits, found, "o", color="C0", markersize=4)
    ax.plot(limits[large], np.polyval(line, np.log(limits[large])), color="C3")
    ax.set(xlabel="limit of the population", ylabel="velocity")
    title(ax, f"ε = {epsilon}, η = {eta}")
save(figure, "mather_fig2")

figure, axes = panels(2, 2)
heights = np.linspace(0, 4, by_size(2, 9, 80))
cases = [(kind, limit) for kind in ("alternating", "quenched") for limit in (1e4, 1e5)]
for ax, (kind, limit) in zip(axes, cases, strict=True):
    for seed, nu in enumerate(heights):
        landscape = (
            AlternatingFitness(1e-2, 1e-3, nu=nu)
            if kind == "alternating"
            else QuenchedFitness(1e-2, 1e-3, nu=nu, seed=seed)
        )
        found = velocities(landscape, limit, 0.02, by_size(50, 4e3, 2e4), seed)
        ax.plot(
            np.full_like(found, nu),
            found,
            "o",
            color="C0",
            markersize=4,
        )
    ax.set(xlabel="height of the bumps, ν", ylabel="velocity")
    title(ax, f"{kind} fitness, limit {limit:,.0f}")
save(figure, "mather_fig3")
