-- Tells whether a source is empty or short, without reading all of it. It gives one row: the number
-- of rows in `staged`, counting no further than {rows}.
--
-- Example: with a limit of 10, a source of 3 rows gives 3, and one of a million gives 10.
SELECT count(*) FROM (FROM staged LIMIT {rows});
