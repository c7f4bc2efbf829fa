-- Counts the rows of {table} that meet {condition}, and sums their {events}. It gives one row.
--
-- Example: three stays, one with an event, give (3, 1.0).
SELECT count(*), coalesce(sum({events}), 0)::DOUBLE FROM {table} WHERE {condition};
