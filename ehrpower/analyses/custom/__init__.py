"""Custom analyses, which are functions that the user writes. Only a run imports their code."""
