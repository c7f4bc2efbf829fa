-- Finds whether a date or timestamp {column} of {table} has real times of day. That decides between
-- calendar_days.sql and elapsed_days.sql. It gives one row: the share of values at midnight, and
-- the times of day that may be some time zone's midnights, in seconds. A column with a zone is read
-- in UTC. A row counts as {weight} records.
--
-- Example: three timestamps at 05:00 UTC, which is midnight in New York in winter, give at_midnight
-- 0 and midnights [18000].
SELECT
    sum(stands_for * (second = 0)::INT) / sum(stands_for) AS at_midnight,
    -- A zone's midnight is on a quarter hour in UTC, and summer time gives it a second one.
    CASE WHEN count(second) > 2 AND bool_and(second % 900 = 0) AND count(DISTINCT second) <= 2
        THEN list(DISTINCT second)
    END AS midnights
-- The second of the day. Adding a day keeps it positive before 1970.
FROM (
    SELECT (epoch({column}) % 86400 + 86400) % 86400 AS second, {weight} AS stands_for FROM {table}
)
WHERE stands_for > 0 AND second IS NOT NULL;
