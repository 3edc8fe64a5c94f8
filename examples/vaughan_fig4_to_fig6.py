"""Vaughan, Drummond and Drummond 2010, Figs. 4 to 6: retrodiction. See --size."""

import numpy as np
from _common import by_size, panels, save, title

import sbmlevo

SAMPLES = by_size(8000, 160_000, 1_280_000)


def compare(ax, model, observed, times):
    """The samples with their standard errors, over the master equation."""
    sampled = sbmlevo.retrodict(model, observed, times=times, samples=SAMPLES, seed=1)
    exact = sbmlevo.retrodict(model, observed, times=times, method="master-equation")
    for index, time in enumerate(times):
        found = sampled.distribution("X", time, errors=True).loc[: exact.interval("X", 0.995).max()]
        ax.plot(
            exact.distribution("X", time).loc[found.index],
            color=f"C{index}",
            linewidth=1,
            label=f"{time} back",
        )
        ax.errorbar(
            found.index, found["probability"], found["standard_error"], fmt=".", color=f"C{index}"
        )
    ax.set(xlabel="X", ylabel="probability")
    ax.legend(frameon=False)
    title(ax, f"{model.split(';')[0]}, observed {observed['X']}")


figure, axes = panels(2, 2)
cases = [("X => ; X", 0, 3), ("X => ; X", 1, 3), ("=> X; 1", 50, 25), ("=> X; 1", 50, 60)]
for ax, (model, count, time) in zip(axes, cases, strict=True):
    compare(ax, model, {"X": count}, [time])
save(figure, "vaughan_fig4")

figure, axes = panels(1, 2)
for count, ax in enumerate(axes):
    compare(ax, "X + Y => 2 X; X*Y; X + Y => 2 Y; X*Y", {"X": count, "Y": 20 - count}, [0.1, 1])
save(figure, "vaughan_fig5")

figure, axes = panels(1, 2)
names = [f"S{i:04b}" for i in range(16)]
sequences = "".join(
    f"{names[i]} => {names[i ^ 1 << bit]}; {names[i]}\n" for i in range(16) for bit in range(4)
)
one = dict.fromkeys(names, 0) | {"S0000": 1}
sampled = sbmlevo.retrodict(sequences, one, times=1, samples=SAMPLES, seed=1)
exact = sbmlevo.retrodict(sequences, one, times=1, method="master-equation")
axes[0].bar([name[1:] for name in names], [exact.mean(name)[0] for name in names], color="0.8")
axes[0].errorbar(
    range(16),
    *np.transpose([[sampled.mean(n)[0], sampled.standard_error(n)[0]] for n in names]),
    fmt=".",
)
axes[0].tick_params(axis="x", rotation=90)
axes[0].set(xlabel="sequence at 1 back", ylabel="probability")
title(axes[0], "one sequence, observed 0000")

# 80 sequences have more than 1e17 states.
times = np.linspace(0, by_size(0.02, 1, 1), 21)
past = sbmlevo.retrodict(
    sequences, dict.fromkeys(names, 5), times=times, samples=2 * SAMPLES, seed=1
)
moments = []
for time in times:
    samples = past.samples(time)
    simpson = ((samples[names] / 80) ** 2).sum(axis=1)
    mean = simpson @ samples["sample_weight"]
    moments.append((mean, np.sqrt((simpson - mean) ** 2 @ samples["sample_weight"])))
# Far back, the samples descend from a few trajectories, and `retrodict` warns of that.
for shown, colour, name in [
    (past.ancestors >= 30, "C0", "mean ± standard deviation"),
    (past.ancestors < 30, "0.7", "fewer than 30 ancestors"),
]:
    axes[1].errorbar(times[shown], *np.array(moments)[shown].T, fmt="o", color=colour, label=name)
axes[1].axhline((2 * 80 + 15) / (17 * 80), color="0.3", linestyle="--", label="mean of all states")
axes[1].legend(frameon=False, loc="lower right")
axes[1].set(xlabel="time back", ylabel="Simpson index")
title(axes[1], "80 sequences, observed as diverse as can be")
save(figure, "vaughan_fig6")
