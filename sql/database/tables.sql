-- One row is a table or view that the user could mean. `own` marks those of the current database.
SELECT
    table_catalog AS catalog,
    table_schema AS schema,
    table_name AS name,
    table_catalog IN (current_database(), 'temp') AS own,
    own AND table_schema IN (current_schema(), 'main') AS on_path
FROM information_schema.tables
WHERE table_schema <> 'ehrpower'
ORDER BY ALL;
