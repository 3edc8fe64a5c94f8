"""From Tellurium to sbmlevo and back: a stochastic start, then RoadRunner's ODEs."""

from pathlib import Path

import tellurium as te

import sbmlevo
from sbmlevo.tellurium import gillespie

Path("out").mkdir(exist_ok=True)
r = te.loada("""
    W => 2 W; b*(1 - u)*W;  W => W + M; b*u*W;  M => 2 M; 1.2*b*M
    W = 10; M = 0; b = 1; u = 1e-8
""")
r.u = 1e-5

ensemble = sbmlevo.simulate(r, 14, runs=1000, seed=1)  # leaves r as it is
print(ensemble, f"has {ensemble.mean('M')[-1]:.0f} mutants on average")

early = gillespie(r, 0, 14, 141, seed=1)  # leaves r at its final state
r.plot(early, logy=True, xlabel="time", savefig="out/tellurium.png")

late = r.simulate(14, 20, 61)  # with millions of cells, ODEs will do
assert late["[W]"][0] == early["[W]"][-1]
print(f"At time 20 there are {late['[M]'][-1]:.3g} mutants")
