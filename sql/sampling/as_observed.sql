-- Uses the real records in place of a resample, for a placebo trial. Each stratum belongs to one
-- half of the extract, and that half is its period. Reads index_offsets, sampled_cells and
-- quotas.
--
-- Example: a cell of 40 records from the second half has a weight of 40 in period 1, and none in 0.
--
-- Also defined elsewhere: these `weights` take the place of those of weights.sql.
CREATE OR REPLACE TABLE weights AS
SELECT
    replicate, trial_cluster, period, cell, index_offset + cell AS weight_index,
    units::INTEGER AS weight
FROM index_offsets
JOIN sampled_cells USING (cluster)
JOIN quotas USING (period, stratum);
