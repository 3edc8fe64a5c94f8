"""Exact distributions of counts, and fitting a model to counts by maximum likelihood.

- `distribution`: `exact_distribution`. The work is done in `master/`.
- `fit`: `fit`, which takes the steps below in turn.
- `options`, `data`: the checks of the options, and what the columns of a table mean.
- `likelihood`: the likelihood of some rows, as a function of the parameters.
- `starting_values`, `search`, `estimation`: a first guess, the maximum and the profiles, and what
  the user is told about them.
- `goodness_of_fit`: whether the fitted model could have made the data.
- `results`, `plots`: `Fit` and `Fits`, and their figures.
"""
