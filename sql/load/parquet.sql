-- Reads the Parquet file at $path into the new {table}, as it is.
CREATE OR REPLACE TABLE {table} AS FROM read_parquet($path, hive_partitioning = false);
