"""Mather, Hasty and Tsimring 2012, Fig. 1: travelling waves. See --size."""

import numpy as np
from _common import by_size, panels, save, title

from sbmlevo.evolution import LinearFitness, SerialDilution, evolve

figure, axes = panels(2, 2)
for column, (limit, published) in enumerate([(10_000, 0.93e-3), (100_000, 2.1e-3)]):
    history = evolve(
        LinearFitness(epsilon=1e-3, eta=1e-3, death=0.1),
        by_size(500, 4e4, 4e4),
        population=limit // 10,
        dilution=SerialDilution(limit, limit // 10, interval=0.1),
        points=201,
        runs=by_size(2, 48 if limit < 1e5 else 12, 800),
        seed=1,
    )
    velocity = (
        f"{history.velocity.mean():.3g} ± {history.velocity.std() / np.sqrt(history.runs):.1g}"
    )
    print(f"limit {limit:,}: velocity {velocity}; the paper has {published}")
    title(history.plot(0, ax=axes[column]), f"one run, limit {limit:,}")
    title(
        history.plot(ax=axes[2 + column]),
        f"{history.runs} runs: velocity {velocity} (paper: {published})",
    )
save(figure, "mather_fig1")
