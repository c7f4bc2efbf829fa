"""The `ehrpower` schema, and what is read from it."""
