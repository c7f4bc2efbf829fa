-- Describes a {column} of times in {table}. It gives one row: the shares of them that are at
-- midnight in the hospitals' zone and in UTC, how many are infinite, and the first and last days.
--
-- Example: a column of dates has at_midnight 1, and so no time of day.
SELECT
    avg((local = date_trunc('day', local))::INTEGER) AS at_midnight,
    avg((epoch_us(moment) % 86400000000 = 0)::INTEGER) AS at_utc_midnight,
    count(given) - count(moment) AS infinite,
    min(local)::DATE - DATE '1970-01-01' AS first_day,
    max(local)::DATE - DATE '1970-01-01' AS last_day
FROM (
    SELECT given, CASE WHEN isfinite(given) THEN given END AS moment, moment::TIMESTAMP AS local
    FROM (SELECT {column} AS given FROM {table})
);
