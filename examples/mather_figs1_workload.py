"""Mather et al. 2012, Fig. S1: the steps of BNB and of the direct method. See --size."""

import numpy as np
from _common import by_size, panels, save, title

import sbmlevo
from sbmlevo.evolution import SerialDilution

T_END, INTERVAL = by_size(10, 1000, 1e5), 0.1
model = sbmlevo.load("X => 2 X; X; X => ; 0.1*X; X => X + Mutations; eta*X; X = 1; eta = 0")
rates = np.geomspace(1e-5, 1e-1, 9)

figure, axes = panels(1, 2)
for ax, limit in zip(axes, (1000, 10_000), strict=True):
    dilution = SerialDilution(limit, limit / 10, interval=INTERVAL, species="X")
    for method, skipped, colour in (("direct", 1.1, "C0"), ("bnb", 0, "C3")):
        models = [model.with_values({"eta": eta, "X": limit / 10}) for eta in rates]
        steps = [
            sbmlevo.simulate(m, T_END, method=method, dilution=dilution, seed=1).stats["steps"]
            for m in models
        ]
        ax.loglog(rates, np.add(steps, T_END / INTERVAL), "o", color=colour, label=method)
        ax.plot(
            rates, T_END / INTERVAL + (skipped + rates) * 0.391 * limit * T_END, "--", color=colour
        )
    ax.set(xlabel="mutation rate", ylabel="steps")
    ax.legend(frameon=False)
    title(ax, f"limit {limit:,}; dashes are Eqs. S20 and S21")
save(figure, "mather_figs1")
