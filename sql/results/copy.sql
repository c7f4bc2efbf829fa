-- Copies given_rows into a results {table} as they are. A run in an older format is read through
-- such a copy in memory, so that the migrations never change a file that is only read.
--
-- Example: the row (3, 1, 'Few events.') of an old file's warnings becomes the same row of the
-- copy's.
INSERT INTO {table} BY NAME FROM given_rows;
