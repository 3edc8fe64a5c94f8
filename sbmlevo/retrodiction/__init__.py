"""Inferring earlier states from the present one (Vaughan, Drummond and Drummond 2010)."""
