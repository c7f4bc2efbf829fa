"""Questions around a run: checking and drafting a study, solving for a size, and drift."""
