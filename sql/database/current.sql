-- Tells which database the connection is using, and whether it is read-only. It gives one row.
--
-- Example: on extract.duckdb, opened for reading, the row is ('extract', true).
SELECT database_name, readonly FROM duckdb_databases() WHERE database_name = current_database();
