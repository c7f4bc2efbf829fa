"""Runs a study, one batch of replicates at a time. Start with `run.py`."""
