"""Pure numerics: arrays in, a frozen fit out. No DuckDB and no I/O."""
