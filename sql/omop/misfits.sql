-- Finds the column to blame when a CDM's table cannot be read, without showing a patient's value.
-- It gives one row: how many values in a {column} of `fetched` fail when read as {value}.
--
-- Example: read as dates, '2020-01-01', 'soon' and NULL give 1.
SELECT count({column}) - count(TRY({value})) FROM fetched;
