-- Reads origins, member_streams, strata and quotas.
-- One row of samples is a stratum of a member in a period.
CREATE OR REPLACE TABLE samples AS
SELECT
    (row_number() OVER ())::INTEGER AS sample,
    replicate, member, period, stratum, origin, quota, cells, slots,
    poisson.stream AS poisson_stream,
    top_up.stream AS top_up_stream
FROM origins
JOIN (FROM member_streams WHERE purpose = 'poisson') AS poisson USING (replicate, member, cluster)
JOIN (FROM member_streams WHERE purpose = 'top-up') AS top_up USING (replicate, member, cluster)
JOIN strata USING (cluster)
JOIN quotas USING (period, stratum);

-- One row of accepted is a sample whose Poisson counts stand, with the number of records that it is
-- still short; one row of pending, any other sample. One row of poisson_counts is a count from one
-- attempt.
CREATE OR REPLACE TABLE accepted (sample INTEGER, attempt INTEGER, short BIGINT);
CREATE OR REPLACE VIEW pending AS FROM samples ANTI JOIN accepted USING (sample);
CREATE OR REPLACE TABLE poisson_counts (sample INTEGER, attempt INTEGER, place INTEGER, weight INTEGER);
