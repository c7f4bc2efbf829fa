-- Reads DuckDB's own accounts. One row: its memory limit, and the bytes in use for all but copies
-- of the file's blocks.
SELECT
    current_setting('memory_limit') AS size,
    (sum(memory_usage_bytes) FILTER (tag <> 'BASE_TABLE'))::BIGINT AS needed
FROM duckdb_memory();
