-- Counts the records in {table}, including those that a study leaves out. It gives one row.
--
-- Example: a table of 1,300 stays gives 1300.
SELECT count(*) FROM {table};
