-- Uses the real records in place of a resample, for a replay or a placebo trial. Reads observed,
-- trial_clusters, and given_offsets as start.sql does.
--
-- Example: a cell that had 40 records in the second period has a weight of 40 in period 1.
SELECT index_offset + cell AS weight_index, units AS weight
FROM given_offsets
JOIN trial_clusters USING (replicate, trial_cluster)
JOIN observed USING (cluster, period);
