-- Uses the real records in place of a resample, for a replay or a placebo trial. Reads
-- index_offsets and observed. The periods in given_unobserved get no records, as in start.sql.
--
-- Example: a cell that had 40 records in the second period has a weight of 40 in period 1.
--
-- Also defined elsewhere: these `weights` take the place of those of weights.sql.
CREATE OR REPLACE TABLE weights AS
SELECT replicate, trial_cluster, period, cell, index_offset + cell AS weight_index, units AS weight
FROM index_offsets
ANTI JOIN given_unobserved USING (replicate, trial_cluster, period)
JOIN observed USING (cluster, period);
