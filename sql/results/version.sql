-- Reads the version of the results' format, which tells which migrations are still to be run. It
-- gives one row.
--
-- Example: a file that has had migrations 001 to 003 gives 3.
SELECT max(version) FROM format;
