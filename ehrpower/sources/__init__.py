"""Ways to a baseline table in DuckDB."""
