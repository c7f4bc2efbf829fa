-- `fetched` is some {columns} of a CDM {table} in DuckDB.
CREATE OR REPLACE TEMP TABLE fetched AS SELECT {columns} FROM {table};
