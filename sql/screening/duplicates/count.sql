-- Counts the rows of {table} that meet {condition}. It gives one row.
--
-- Example: with the condition age >= 18, the ages 17, 40 and 41 give 2.
SELECT count(*) FROM {table} WHERE {condition};
