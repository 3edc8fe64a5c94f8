"""The master equation, solved without sampling. Fitting, fixation and retrodiction build on it.

`distributions` gives the probabilities of the `counts` that were observed, in one of two ways. Both
take timed events and rates from the model's `schedule`, which is cut at their `kinks`.

By the generating function, for a first-order model:

- `branching_process`, `count_events`: its reactions and events, as the fates of individuals.
- `generating_function`, `founders`: the function at a time, and at a size.
- `backward_equations`, `extrapolation`, `bundles`: integrating its differential equations.
- `inversion`, `contours`, `saddle_points`: from its values to probabilities.

By finite state projection, which truncates a state space that is too large:

- `states`: the propensities at given states, and the search for the states that can be reached.
- `transient`, `long_run`: the distribution at given times; in a steady state or at a stop.
- `truncation`, `weights`: the limits of those two, and the probability of a count in a state.
- `generator`, `projection`: the transition rates of a finite chain, and questions about its graph.
- `drift`: the drift condition, which tells whether the process returns from beyond a truncation.
- `elimination`, `banded`, `extended_range`: absorption probabilities, mean times and stationary
  distributions, by Gaussian elimination without subtraction.
- `uniformisation`: transition probabilities over a time.
"""
