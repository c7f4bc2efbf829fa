-- Guesses whether a date {column} of {table} is an event's, so that `ehrpower init` can propose it
-- as an outcome. It gives one row: true if the date is empty in some stays, and in at least 80% of
-- the others falls from the day of {admission} to that of {discharge}; and the share that have it.
--
-- Example: of two stays from 1 to 5 March, one has a fall on 3 March and one has none, which gives
-- true and 0.5. Their dates of birth give false.
SELECT count({column}) < count(*)
    AND avg(({column}::DATE BETWEEN {admission}::DATE AND {discharge}::DATE)::INT) >= 0.8 AS is_within,
    count({column}) / count(*) AS share
FROM {table};
