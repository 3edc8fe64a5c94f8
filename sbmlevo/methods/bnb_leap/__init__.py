"""Approximate BNB (after Mather, Hasty and Tsimring 2012, supplement E).

It runs the loop of `methods.bnb`, span by span, and approximates three things within a span:

- The counts that per-capita rates read are held constant. The span itself is then exact BNB.
- Frequent slow events, such as mutations, fire in batches.
- Where feedback or fast reactions would keep such spans short, the abundant counts follow the rate
  equations instead, with the noise of the linear noise approximation. So do the continuous
  variables that depend on counts. The rare classes are still sampled by BNB.

It wins for populations that compete, level off or mutate often, above all when mutants start from a
single cell.

| Module | Job |
|---|---|
| `leaps` | Preparing the method, and answering the requests with which BNB plans a span |
| `state` | The workspace |
| `empty_classes` | Leaving the classes without individuals out of all loops |
| `frozen_rates`, `batches` | The first two approximations |
| `abundant` | The third: choosing its variables and reactions, and taking its step |
| `accuracy` | Judging such a step |
| `rate_equations`, `rosenbrock`, `linear_noise` | Its equations, their solution, and the noise |
| `recording` | What such a step writes for the family tree of a sample |
"""
