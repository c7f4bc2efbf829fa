"""The named tests. Each is a file here, and a line in `catalogue`."""
