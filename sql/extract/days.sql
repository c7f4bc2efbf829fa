-- Finds the placeholders in a date or timestamp {column} of {table}. One row is a day, with its
-- records among those that meet {condition}. A row counts as {weight} records. An infinite date
-- has no year, month or day.
--
-- Example: 1900-01-01 twice and 2024-03-05 once give (1900, 1, 1, 2) and (2024, 3, 5, 1).
SELECT year(day) AS year, month(day) AS month, day(day) AS day, records
FROM (
    SELECT day, sum(stands_for)::BIGINT AS records
    FROM (SELECT CAST({column} AS DATE) AS day, {weight} AS stands_for FROM {table} WHERE {condition})
    WHERE stands_for > 0 AND day IS NOT NULL
    GROUP BY day
);
