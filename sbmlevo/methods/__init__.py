"""One file for each algorithm, and a registry of what each supports.

A method's module has `advance`, a kernel entry that follows the contract in `engine.run`;
`audit`, for the checked mode of `engine.audit`; and `prepare(setup)`, which returns a function
that makes their struct for a `Run`.
"""
