-- Numbers every weight of the batch, so that one integer can stand for a replicate, a trial
-- cluster, a period and a cell, in that order, counted from 0. One row is a trial cluster in a
-- period, where a cell's weight_index is index_offset + cell. Reads trial_clusters and clusters.
-- Takes the number of $periods.
--
-- Example: if the first hospital has cells 0 to 2 and there are two periods, its weights have the
-- indexes 0 to 2 and 3 to 5, and the second hospital's start at 6.
CREATE OR REPLACE TABLE index_offsets AS
SELECT
    replicate, trial_cluster, cluster, period::INTEGER AS period,
    (sum(size) OVER (ORDER BY replicate, trial_cluster, period) - next_cell)::INTEGER AS index_offset
FROM trial_clusters
JOIN clusters USING (cluster), range($periods) AS periods (period);
