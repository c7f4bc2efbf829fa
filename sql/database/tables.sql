-- Lists the tables and views that a user could mean by --table, which excludes ehrpower's results.
-- One row is a table or view. `own` marks those in the current database or temporary, and `on_path`
-- those among them that a plain name finds.
--
-- Example: in extract.duckdb, main.baseline is own and on_path, marts.stays is only own, and
-- ehrpower.runs is not listed.
SELECT
    table_catalog AS catalog,
    table_schema AS schema,
    table_name AS name,
    table_catalog IN (current_database(), 'temp') AS own,
    own AND table_schema IN (current_schema(), 'main') AS on_path
FROM information_schema.tables
WHERE table_schema <> 'ehrpower'
ORDER BY ALL;
