-- One row: the connection's current database, and whether it is read-only.
SELECT database_name, readonly FROM duckdb_databases() WHERE database_name = current_database();
