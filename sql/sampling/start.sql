-- Reads streams and quotas.
-- A *sample* is a stratum in a period of a replicate. One row of pending is a sample that has no
-- accepted Poisson counts yet; one row of accepted, a sample that has, with the number of records
-- that it is still short. One row of poisson_counts is a count from one attempt.
CREATE OR REPLACE TABLE pending AS
SELECT replicate, period, stratum, quota
FROM streams, quotas
WHERE purpose = 'poisson'
ORDER BY ALL;

CREATE OR REPLACE TABLE accepted (
    replicate INTEGER, period INTEGER, stratum INTEGER, attempt INTEGER, short BIGINT
);

CREATE OR REPLACE TABLE poisson_counts (
    replicate INTEGER, period INTEGER, stratum INTEGER, attempt INTEGER, cell INTEGER, weight INTEGER
);
