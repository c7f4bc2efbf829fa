-- Counts the records by what a study's filters make of them, to say what those left out. Among the
-- rows of {table} that meet {condition}, one row is a {cluster} with one combination of some true,
-- false or NULL {verdicts}. Each of those rows stands for {weight} records, or for none if that is
-- no count.
--
-- Example: with the verdict age >= 18, hospital A's ages 70, 50 and NULL give (A, true, 2 records)
-- and (A, NULL, 1 record).
SELECT * REPLACE (label::VARCHAR AS label)
FROM (
    SELECT
        * EXCLUDE (stands_for),
        count(*) AS row_count,
        coalesce(sum(stands_for) FILTER (stands_for BETWEEN 0 AND 1e12), 0)::BIGINT AS records
    FROM (SELECT {cluster} AS label, {verdicts}, {weight} AS stands_for FROM {table} WHERE {condition})
    GROUP BY ALL
);
