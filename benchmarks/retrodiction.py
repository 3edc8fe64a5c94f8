"""The cost of a backward event, against that of one run of the direct method on the same model."""

import warnings

from common import hardware, seconds, table

import sbmlevo

SEQUENCES = "".join(f"S{i} => S{i ^ 1 << b}; S{i}\n" for i in range(16) for b in range(4))
MODELS = {
    "birth and death": ("=> X; 20; X => ; X", {"X": 20}),
    "Moran, with mutation": (
        "X + Y => 2 X; X*Y/20; X + Y => 2 Y; X*Y/20; X -> Y; X - Y",
        {"X": 10, "Y": 10},
    ),
    "Hill function": ("=> X; 40/(1 + (X/20)^2.5); X => ; X", {"X": 20}),
    "80 sequences": (SEQUENCES, {f"S{i}": 5 for i in range(16)}),
}


def nanoseconds(call):
    steps = call().stats["steps"]
    return seconds(call) / steps * 1e9


def row(name, text, state):
    model = sbmlevo.load(text).with_values(state)
    forward = nanoseconds(lambda: sbmlevo.simulate(model, 2e4, method="direct", seed=1))
    backward = [
        nanoseconds(
            lambda r=r: sbmlevo.retrodict(
                model, state, times=2, samples=8000, pools=8, resampling=r, seed=1, workers=1
            )
        )
        for r in ("explicit", "implicit")
    ]
    return [name, forward, *backward, max(backward) / forward]


warnings.simplefilter("ignore", sbmlevo.SbmlevoWarning)
print(hardware())
table(
    ["ns an event", "forward", "explicit", "implicit", "worse ratio"],
    [row(name, *case) for name, case in MODELS.items()],
)
