"""Ways to give clusters their arms. Each is a `Randomization`, and a line in `catalogue`."""
