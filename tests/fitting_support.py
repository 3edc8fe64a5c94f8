"""The fluctuation test, and its classical distribution as a reference."""

import numpy as np
from scipy import optimize, special, stats

FLUCTUATION = """
S => 2 S; S; S => S + R; u*S; R => 2 R; w/(1 - d)*R; R => ; w*d/(1 - d)*R
S = 10; R = 0; u = 1e-7; w = 1; d = 0
"""
GENE = """
Off => On; on*Off; On => Off; off*On; On => On + M; k*On; M => ; M
Off = 1; On = 0; M = 0; on = 1; off = 1; k = 10
"""
DROP = stats.chi2.ppf(0.95, 1) / 2


def luria_delbruck(mutations, most, fitness=1.0):
    """P(0), ..., P(most) by the recursion of Ma, Sandri and Sarkar, for a vanishing inoculum."""
    sizes = np.arange(1, most + 1)
    weighted = sizes * special.beta(sizes, 1 + 1 / fitness) / fitness
    p = np.zeros(most + 1)
    p[0] = np.exp(-mutations)
    for n in sizes:
        p[n] = mutations / n * weighted[:n] @ p[:n][::-1]
    return p


def by_brute_force(log_likelihood, low, high):
    """The maximum of a function of one positive number, and the ends of its 95% interval."""
    best = optimize.minimize_scalar(
        lambda x: -log_likelihood(np.exp(x)), bounds=np.log([low, high]), options={"xatol": 1e-9}
    )
    top = np.exp(best.x)
    ends = (
        optimize.brentq(lambda x: log_likelihood(x) + best.fun + DROP, top, end, xtol=1e-30)
        for end in (low, high)
    )
    return top, *ends
