"""Random streams and variates, and the heaps, bins and trees that pick among many items."""
