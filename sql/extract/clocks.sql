-- Finds whether a date or timestamp {column} of {table} has real times of day. That decides between
-- calendar_days.sql and elapsed_days.sql. It gives one row: the share of values at midnight, and
-- the times of day that may be some time zone's midnights, in seconds. A column with a zone is read
-- in UTC. A row counts as {weight} records. The first and last moments, in seconds from 1970, show
-- whether to look for placeholders.
--
-- Example: three timestamps at 05:00 UTC, which is midnight in New York in winter, give at_midnight
-- 0 and midnights [18000].
SELECT
    sum(stands_for * (second = 0)::INT) / sum(stands_for) FILTER (second IS NOT NULL) AS at_midnight,
    -- A zone's midnight is on a quarter hour in UTC, and summer time gives it a second one.
    CASE WHEN count(second) > 2 AND bool_and(second % 900 = 0) AND count(DISTINCT second) <= 2
        THEN list(DISTINCT second)
    END AS midnights,
    min(moment) AS first,
    max(moment) AS last
-- The second of the day. Adding a day keeps it positive before 1970.
FROM (
    SELECT *, CASE WHEN isfinite(moment) THEN (moment % 86400 + 86400) % 86400 END AS second
    FROM (
        SELECT coalesce(epoch({column}), 'inf'::DOUBLE) AS moment, {weight} AS stands_for
        FROM {table}
        WHERE {column} IS NOT NULL
    )
)
WHERE stands_for > 0;
