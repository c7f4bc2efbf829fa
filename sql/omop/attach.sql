-- Opens the DuckDB file at {path}, which holds a CDM, for reading only.
--
-- Example: with the path 'cdm.duckdb', its table person can be read as ehrpower_cdm.person.
ATTACH {path} AS ehrpower_cdm (TYPE duckdb, READ_ONLY);
