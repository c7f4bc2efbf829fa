-- Gives the randomization what the real trial would know of its hospitals. One row is a trial
-- cluster that has records, with their number and the first outcome's rate or mean. Reads weights,
-- shift_changes, trial_clusters, cells and cell_outcomes. Takes the $period that the trial would
-- randomize on, which is NULL for the extract itself.
--
-- Example: a hospital that drew 300 baseline stays, with 6 infections in 1,200 days, has size = 300
-- and rate = 0.005.
WITH
first_outcome AS (
    SELECT cell, y, exposure FROM cell_outcomes WHERE outcome = 0
),
known AS (
    SELECT replicate, trial_cluster, y, exposure, weight
    FROM weights JOIN first_outcome USING (cell)
    WHERE period = $period
    UNION ALL
    SELECT replicate, trial_cluster, y, exposure, weight
    FROM shift_changes
    WHERE period = $period AND outcome = 0
    UNION ALL
    SELECT replicate, trial_cluster, y, exposure, records
    FROM trial_clusters JOIN cells USING (cluster) JOIN first_outcome USING (cell)
    WHERE $period IS NULL
)
SELECT
    replicate,
    trial_cluster,
    sum(weight)::BIGINT AS size,
    -- Single precision drops the digits that depend on the order of summing, so ties stay ties.
    -- That needs a sum that does not cancel, and raising every mean alike keeps their order.
    coalesce(sum(weight * (y - lowest)) / nullif(sum(weight * exposure), 0), 0)::FLOAT AS rate
FROM known, (SELECT least(min(y), 0) AS lowest FROM first_outcome)
GROUP BY ALL;
