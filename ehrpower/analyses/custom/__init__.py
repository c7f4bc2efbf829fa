"""Loads, calls, packs and compares the user's own analyses. Only a run imports their code."""
