-- Tries the user's expression for --hospital or --ward on its own, so that its errors are not taken
-- for the CDM's. `fetched` holds visit_occurrence. It gives one row: the number of visits in which
-- that {value} is not NULL.
--
-- Example: provider_id gives 2 if two visits have one. A column that is not there gives an error.
SELECT count({value}::VARCHAR) FROM fetched;
