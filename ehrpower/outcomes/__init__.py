"""The types of outcome. Each is a `Family` in a file of its own, and a line in `catalogue`."""
