"""Executing SED-ML."""
