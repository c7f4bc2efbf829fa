-- Creates an empty database at {path}, in the storage format that every DuckDB 1.x client reads.
-- Later writes keep that format.
ATTACH {path} AS created (TYPE duckdb, STORAGE_VERSION 'v1.0.0');
DETACH created;
