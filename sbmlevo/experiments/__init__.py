"""Simulation experiments of many ensembles: sweeps, and those that SED-ML describes."""
