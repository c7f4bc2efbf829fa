-- Reads weights, cells and cell_outcomes. Takes the $period that the trial would randomize on.
-- One row is a cluster in a replicate: its sampled records, and the rate of the first outcome.
-- A cluster that drew no records has no row.
SELECT
    replicate,
    cluster,
    sum(weight)::BIGINT AS size,
    -- Single precision drops the digits that depend on the order of summing, so ties stay ties.
    coalesce(sum(weight * y) / nullif(sum(weight * exposure), 0), 0)::FLOAT AS rate
FROM weights
JOIN (FROM cells JOIN cell_outcomes USING (cell) WHERE outcome = 0) USING (cell)
WHERE period = $period
GROUP BY ALL;
