-- Finds how much memory DuckDB really needs, before its cache is emptied in a long run. It gives
-- one row: the memory limit, and the bytes in use for everything but cached blocks of the file.
--
-- Example: a new, empty database with a limit of 1 GiB gives ('1.0 GiB', 0).
SELECT
    current_setting('memory_limit') AS size,
    (sum(memory_usage_bytes) FILTER (tag <> 'BASE_TABLE'))::BIGINT AS needed
FROM duckdb_memory();
