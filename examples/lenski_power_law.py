"""Lenski's long-term experiment, with the model of Wiser, Ribeck and Lenski 2013.

Flasks grow to 5e8 cells and are diluted 100-fold, for 50,000 generations. Beneficial effects are
exponential, and shrink as the cells get fitter. Mean fitness then rises as a power of time, and
has no ceiling.
"""

import numpy as np
from _common import by_size, panels, save, title
from scipy import optimize, stats

from sbmlevo.evolution import RandomEffects, Regrowth, evolve

EPISTASIS = 6.0
GENERATIONS, FLASKS = by_size((3000, 1), (50_000, 2), (50_000, 12))

history = evolve(
    RandomEffects(stats.expon(scale=1 / 85), eta=1.7e-6, death=0, epistasis=EPISTASIS),
    GENERATIONS * np.log(2),  # the time that the ancestor would need
    population=5 * 10**6,
    dilution=Regrowth(5e8, 100),
    until=f"generations >= {GENERATIONS}",
    points=201,
    runs=FLASKS,
    seed=1,
)
running = history.time < history.stop_time[:, None]
generations, fitness = history.generations[running], history.mean_fitness[running]


def power_law(t, a, b):
    return (1 + b * t) ** a


def hyperbola(t, a, b):
    return 1 + a * t / (t + b)


figure, (plain, logarithmic) = panels(1, 2)
grid = np.geomspace(100, GENERATIONS, 200)
for ax in (plain, logarithmic):
    ax.plot(history.generations[:, 1:].T, history.mean_fitness[:, 1:].T, c="0.6", lw=1)
    ax.set(xlabel="generations", ylabel="mean fitness")
for law, guess, style in ((power_law, (0.1, 0.005), "-"), (hyperbola, (0.6, 4000), "--")):
    (a, b), _ = optimize.curve_fit(law, generations, fitness, guess, bounds=(0, np.inf))
    error = np.std(fitness - law(generations, a, b))
    name = law.__name__.replace("_", " ")
    print(f"{name}: a = {a:.3g}, b = {b:.3g}, with residuals of {error:.3f}")
    for ax in (plain, logarithmic):
        ax.plot(grid, law(grid, a, b), style, label=name)
print(f"Their theory gives the power law a = 1/(2g) = {1 / (2 * EPISTASIS):.3g}.")
logarithmic.set(xscale="log", yscale="log")
ticks = np.arange(1, fitness.max() + 0.1, 0.1)
logarithmic.set_yticks(ticks, [f"{tick:.1f}" for tick in ticks])
logarithmic.set_yticks([], minor=True)
plain.legend(frameon=False)
title(plain, f"{FLASKS} flask{'s' * (FLASKS > 1)}, {history.stats['mutations']:,} mutations")
title(logarithmic, "On logarithmic axes, a power law becomes a line")
save(figure, "lenski_power_law")
