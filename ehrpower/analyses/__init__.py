"""The planned analyses, which give estimates. Each is an `Analysis`, and a line in `catalogue`."""
