-- Keeps memory low while results are written. When DuckDB saves a file, it would otherwise merge a
-- table's small groups of rows, and hold several of them in memory at once.
--
-- Example: afterwards the setting max_vacuum_tasks is 0, so saving merges no groups.
SET max_vacuum_tasks = 0;
