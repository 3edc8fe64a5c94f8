"""Mather et al. 2012, Figs. S3 and S5: NK landscapes of 2^32 genotypes. See --size."""

from _common import by_size, panels, save, title

from sbmlevo.evolution import PairedNK, SerialDilution, SmoothNK, evolve

for name, landscape, t_end in [
    ("mather_figs3", SmoothNK(32, epsilon=1e-2, eta=1e-3), 1e4),
    ("mather_figs5", PairedNK(32, epsilon=1e-2, eta=1e-3, a=-1, b=2), 4e4),
]:
    history = evolve(
        landscape,
        by_size(200, t_end, t_end),
        population=1000,
        dilution=SerialDilution(10_000, 1000, interval=0.1),
        points=201,
        runs=by_size(2, 8, 800),
        seed=1,
    )
    figure, axes = panels(1, 3)
    title(history.plot(0, ax=axes[0]), f"{type(landscape).__name__}: bits that are set, in one run")
    title(history.plot(ax=axes[1]), f"{history.runs} runs")
    title(history.plot_muller(0, ax=axes[2], least=0.05), "lineages of the first run")
    save(figure, name)
