-- Reads weights, cells and cell_outcomes. Takes the $period that the trial would randomize on.
-- One row is a cluster in a replicate: its sampled records, and the first outcome's rate or mean.
-- A cluster that drew no records has no row.
SELECT
    replicate,
    cluster,
    sum(weight)::BIGINT AS size,
    -- Single precision drops the digits that depend on the order of summing, so ties stay ties.
    -- That needs a sum with no negative terms, and raising every mean alike keeps their order.
    coalesce(sum(weight * (y - lowest)) / nullif(sum(weight * exposure), 0), 0)::FLOAT AS rate
FROM weights
JOIN (
    SELECT *, least(min(y) OVER (), 0) AS lowest
    FROM cells
    JOIN cell_outcomes USING (cell)
    WHERE outcome = 0
) USING (cell)
WHERE period = $period
GROUP BY ALL;
