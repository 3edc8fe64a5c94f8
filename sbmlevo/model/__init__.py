"""The network and its formulas, as plain data."""
