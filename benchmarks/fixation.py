"""The exact fixation methods against the size of the population, and against EGTtools."""

import math
import time

import egttools
import numpy as np
from common import hardware, seconds, table

from sbmlevo.fixation import from_model, moran

PAYOFF = [[2, 5], [1, 3]]
QUESTIONS = {
    "probability": lambda n: moran(n, PAYOFF).fixation_probability(),
    "conditional time": lambda n: moran(n, PAYOFF).fixation_time(True),
    "stationary": lambda n: moran(n, PAYOFF, mutation=0.1).stationary_distribution(),
    "probability by matrix": lambda n: moran(n, PAYOFF).fixation_probability(method="matrix"),
}
print(hardware())
rows = [
    [f"{n:.0e}", *(seconds(lambda q=q, n=n: q(n)) / n * 1e9 for q in QUESTIONS.values())]
    for n in (10**4, 10**5, 10**6, 10**7)
]
table(["ns for each individual", *QUESTIONS], rows)

ENDLESS = {
    "=> X; 10; X => ; X": "stationary_distribution",
    "X => 2 X; 2*X; X => ; X + X*(X - 1)/10; X = 1": "fixation_time",
}
rows = []
for text, question in ENDLESS.items():
    took = []
    for _ in range(2):
        began = time.process_time()
        answer = getattr(from_model(text, "X"), question)()
        took.append(time.process_time() - began)
    rows.append([f"`{text}`", question, *took, answer.states, f"{answer.error:.0e}"])
table(["Endless model", "question", "CPU s, first", "again", "states", "error"], rows)

# EGTtools has pairwise comparison, whose fixation probability is that of our Moran process.
N, matrix = 100_000, np.array(PAYOFF, dtype=float)
game = egttools.games.Matrix2PlayerGameHolder(2, matrix)
peers = {
    "analytical.PairwiseComparison (C++)": lambda b: egttools.analytical.PairwiseComparison(
        N, game
    ).calculate_fixation_probability(0, 1, b),
    "analytical.StochDynamics": lambda b: egttools.analytical.StochDynamics(
        2, matrix, N
    ).fixation_probability(0, 1, b),
}
rows = []
for beta in (1.0, 1e-5):
    ours = seconds(lambda b=beta: moran(N, PAYOFF, b).fixation_probability(), 20)
    for name, peer in peers.items():
        agrees = math.isclose(
            peer(beta), moran(N, PAYOFF, beta).fixation_probability(), rel_tol=1e-6
        )
        theirs = seconds(lambda b=beta, f=peer: f(b))
        rows.append(
            [name, beta, theirs * 1e3, ours * 1e3, theirs / ours, "yes" if agrees else "no"]
        )
table(["EGTtools at N = 1e5", "beta", "its ms", "our ms", "ratio", "agree"], rows)
