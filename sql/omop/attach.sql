-- Opens the DuckDB file at {path}, which holds a CDM.
ATTACH {path} AS ehrpower_cdm (TYPE duckdb, READ_ONLY);
