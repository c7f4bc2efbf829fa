-- Lists the samples to draw, numbered from 0. One row of samples is a stratum of a trial cluster in
-- a period, which must come to exactly its quota of records. Reads cluster_streams, strata and
-- quotas. One row of given_offsets is a trial cluster in a period that is observed, where a cell's
-- weight has the weight_index index_offset + cell among all those of the batch.
--
-- Example: 55 hospitals with 2 ward types each, over 2 periods, are 220 samples in each replicate.
CREATE OR REPLACE TABLE samples AS
SELECT
    (row_number() OVER () - 1)::INTEGER AS sample,
    period, stratum, quota_number, index_offset, quota, cells, first_slot, shift,
    poisson.stream AS poisson_stream,
    top_up.stream AS top_up_stream
FROM given_offsets
JOIN (FROM cluster_streams WHERE purpose = 'poisson') AS poisson USING (replicate, trial_cluster)
JOIN (FROM cluster_streams WHERE purpose = 'top-up') AS top_up
    USING (replicate, trial_cluster, cluster)
JOIN strata USING (cluster)
JOIN quotas USING (period, stratum);

SELECT sample, quota, cells FROM samples;
