-- Reads member_streams, strata and quotas.
-- One row of samples is a stratum of a member in a period.
CREATE OR REPLACE TABLE samples AS
SELECT
    (row_number() OVER (ORDER BY replicate, period, member, stratum))::INTEGER AS sample,
    replicate, member, period, stratum, quota, slots,
    poisson.stream AS poisson_stream,
    top_up.stream AS top_up_stream
FROM (FROM member_streams WHERE purpose = 'poisson') AS poisson
JOIN (FROM member_streams WHERE purpose = 'top-up') AS top_up USING (replicate, member, cluster)
JOIN strata USING (cluster)
JOIN quotas USING (stratum)
ORDER BY sample;

-- One row of pending is a sample that has no accepted Poisson counts yet; one row of accepted, a
-- sample that has, with the number of records that it is still short. One row of poisson_counts is
-- a count from one attempt.
CREATE OR REPLACE TABLE pending AS SELECT sample, period, stratum, quota, poisson_stream FROM samples;
CREATE OR REPLACE TABLE accepted (sample INTEGER, attempt INTEGER, short BIGINT);
CREATE OR REPLACE TABLE poisson_counts (sample INTEGER, attempt INTEGER, cell INTEGER, weight INTEGER);
