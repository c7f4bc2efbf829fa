"""The `ehrpower` schema: storing runs, tallying their fits, and reading them back."""
