"""Runs replicates on a Dask cluster. Only a run with a scheduler imports this."""
