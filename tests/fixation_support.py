"""What the tests of fixation share."""

import numpy as np

GAME = [[2, 5], [1, 3]]
STAR = np.pad(np.ones((1, 5)), ((0, 5), (1, 0))) + np.pad(np.ones((5, 1)), ((1, 0), (0, 5)))
THREE = "".join(f"{a} + {b} => 2 {a}; {a}*{b}\n" for a in "ABC" for b in "ABC" if a != b)


def answers(chain, method="direct", **options):
    return [
        chain.fixation_probability(method=method, **options),
        *(chain.fixation_time(c, method, **options) for c in (False, True)),
    ]


def contest(wins, losses, more=""):
    return (
        f"Mut + Res => 2 Mut; w*Mut*Res; Mut + Res => 2 Res; v*Mut*Res; Mut = 1; Res = 9\n"
        f"w := {wins}; v := {losses}; {more}"
    )
