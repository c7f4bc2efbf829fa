-- Creates an empty database at {path}, in the storage format that every DuckDB 1.x client reads.
-- Later writes keep that format, so a colleague with an older client can open the file.
--
-- Example: with the path 'extract.duckdb', that file exists afterwards, closed and with no tables.
ATTACH {path} AS created (TYPE duckdb, STORAGE_VERSION 'v1.0.0');
DETACH created;
