"""Compiling, caching and calling machine code."""
