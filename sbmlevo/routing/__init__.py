"""The structure of a model, and the choice of a method."""
