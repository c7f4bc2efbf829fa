-- Reads a date or timestamp {column} of {table}, in UTC if it has a zone. One row: the share of its
-- values at midnight, and its times of day in seconds if they look like some zone's midnights.
SELECT
    avg((second = 0)::INT) AS at_midnight,
    CASE WHEN count(second) > 2 AND bool_and(second % 900 = 0) AND count(DISTINCT second) <= 2
        THEN list(DISTINCT second) FILTER (second IS NOT NULL)
    END AS midnights
FROM (SELECT (epoch({column}) % 86400 + 86400) % 86400 AS second FROM {table});
