-- Lists the stored tables, whose rows have a `rowid`, as those of a view or a frame do not. One row
-- is a table, with its comment if that starts with $mark.
--
-- Example: after `ehrpower load`, it gives ('extract', 'main', 'baseline', NULL).
SELECT database_name, schema_name, table_name, CASE WHEN starts_with(comment, $mark) THEN comment END
FROM duckdb_tables();
