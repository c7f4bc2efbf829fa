-- Counts the values in each column of {table}, so that a load can report how many are missing. It
-- gives one row, with a count for each column.
--
-- Example: the records ('A', 3) and ('B', NULL) give (2, 1).
SELECT count(COLUMNS(*)) FROM {table};
