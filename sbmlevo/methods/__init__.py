"""One file or folder for each algorithm, and a registry of what each supports.

A method's module has `advance`, a kernel entry that follows the contract in `engine.run`, and
`prepare(setup)`, which returns a function that makes the entry's struct for a `Run`. It may have
`audit`, for the checked mode of `engine.audit`, and `prepare_batching(setup)`.
"""
