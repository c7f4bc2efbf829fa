-- Finds the flows that derivations left. One row is a table whose comment starts with $mark.
--
-- Example: it gives one row after `ehrpower derive`, and none after `ehrpower load`.
SELECT database_name, schema_name, table_name, comment
FROM duckdb_tables()
WHERE starts_with(comment, $mark);
