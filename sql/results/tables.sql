-- Tells whether the current database holds results. One row is a table or view in its schema
-- `ehrpower`.
--
-- Example: a file that was only loaded gives no rows. After a run, they include format, runs, fits
-- and power.
SELECT table_name AS name
FROM information_schema.tables
WHERE table_catalog = current_database() AND table_schema = 'ehrpower';
