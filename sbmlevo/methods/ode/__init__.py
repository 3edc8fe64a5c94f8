"""The deterministic method: SciPy's solvers in the place of the engine's own integrator.

The driver does output, events and `until` as for any method, on the polynomials of
`model.courses`. Where it needs the next of them, it returns to Python, and a `Stepper` supplies it.
"""
