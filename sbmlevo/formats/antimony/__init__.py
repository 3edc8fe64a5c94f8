"""Antimony, read and written."""
