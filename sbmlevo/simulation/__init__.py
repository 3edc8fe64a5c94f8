"""Plans, and ensembles of their runs on threads and executors."""
