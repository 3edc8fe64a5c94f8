"""How the compiled loop asks a landscape's compiled function."""

from sbmlevo.native.structs import Floats, Longs, Struct

ANSWERED = 1  # a compiled function that raises returns 0


class Query(Struct):
    """A question to a landscape's compiled function, which fills in the answer.

    If `draw` is 0 it gives the rates and the index of `genotype`. Otherwise it gives the mutant
    that the uniform number `draw` selects, and is told the parent's `birth` and `index`. The first
    question of a run has a `seed` above 0, for a function that draws random numbers of its own.
    """

    genotype: int
    draw: float
    seed: int
    birth: float
    death: float
    mutation: float
    index: float
    mutant: int
    numbers: Floats  # the landscape's own
    words: Longs
    # For a landscape that is supplied with random effects, from some of the run's random bits:
    takes_effects: bool
    entropy: int
    effects: Floats
    effects_left: int
    made: int  # the mutants of this run
