-- Stores rows of the run $run_id in a results {table}. They come from Python as given_rows, and
-- their columns are matched by name.
--
-- Example: for run 3 and the table warnings, the row (number 1, message 'Few events.') is stored as
-- (3, 1, 'Few events.').
INSERT INTO {table} BY NAME SELECT $run_id AS run_id, * FROM given_rows;
