-- Limits the database's memory to $size. DuckDB drops cached blocks to fit, so lowering the limit
-- and raising it again empties its cache.
--
-- Example: after the size '1GiB', the setting memory_limit reads '1.0 GiB'.
SET memory_limit = $size;
