"""The direct method with a run in each vector lane."""
