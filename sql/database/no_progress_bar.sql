-- Turns off DuckDB's progress bar, which would print over ehrpower's output. It runs on every
-- connection that ehrpower opens.
--
-- Example: a query that takes a minute prints nothing while it runs.
SET enable_progress_bar = false;
