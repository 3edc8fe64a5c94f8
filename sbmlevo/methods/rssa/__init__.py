"""The rejection-based SSA."""

from sbmlevo.methods.rssa.rejection import advance, audit, prepare

__all__ = ["advance", "audit", "prepare"]
