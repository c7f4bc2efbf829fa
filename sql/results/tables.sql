-- One row is a table or view in the current database's `ehrpower` schema.
SELECT table_name AS name
FROM information_schema.tables
WHERE table_catalog = current_database() AND table_schema = 'ehrpower';
