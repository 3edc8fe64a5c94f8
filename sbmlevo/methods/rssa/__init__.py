"""The rejection-based SSA."""

from sbmlevo.methods.rssa.rejection.rejection import advance, audit, prepare

__all__ = ["advance", "audit", "prepare"]
