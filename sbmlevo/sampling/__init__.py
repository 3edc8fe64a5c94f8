"""Random streams and variates, and the heaps and bins that pick among many items."""
