"""`Result`, with its statistics, plots and files."""
