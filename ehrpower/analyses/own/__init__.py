"""The user's own analyses. Only a run imports their code."""
