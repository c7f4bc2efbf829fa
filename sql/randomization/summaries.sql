-- Reads weights, moved, members, cells and cell_outcomes. Takes the $period that the trial would
-- randomize on, which is NULL for the extract itself.
-- One row is a member of a replicate: its records, and the first outcome's rate or mean.
-- A member that drew no records has no row.
WITH
first_outcome AS (
    SELECT cell, y, exposure FROM cell_outcomes WHERE outcome = 0
),
known AS (
    SELECT replicate, member, y, exposure, weight
    FROM weights JOIN first_outcome USING (cell)
    WHERE period = $period
    UNION ALL
    SELECT replicate, member, y, exposure, weight
    FROM moved
    WHERE period = $period AND outcome = 0
    UNION ALL
    SELECT replicate, member, y, exposure, records
    FROM members JOIN cells USING (cluster) JOIN first_outcome USING (cell)
    WHERE $period IS NULL
)
SELECT
    replicate,
    member,
    sum(weight)::BIGINT AS size,
    -- Single precision drops the digits that depend on the order of summing, so ties stay ties.
    -- That needs a sum that does not cancel, and raising every mean alike keeps their order.
    coalesce(sum(weight * (y - lowest)) / nullif(sum(weight * exposure), 0), 0)::FLOAT AS rate
FROM known, (SELECT least(min(y), 0) AS lowest FROM first_outcome)
GROUP BY ALL;
