-- Puts back each copy of an ordinal outcome that was hit, at the level that now holds its quantile.
-- That is found in the hospital's table from the extract, by undoing the change in the odds. Reads
-- hit_copies and level_steps.
--
-- Example: at odds of 2, the quantile 0.4 is where the extract's 0.57 was. If the extract's level 2
-- spans 0.5 to 0.8, the copy comes back at level 2.
WITH
quantiles AS (
    SELECT
        outcome, replicate, variant, trial_cluster, period, cell, exposure, move,
        move.edge + u * move.span AS own
    FROM hit_copies
    WHERE move IS NOT NULL
),
slotted AS (
    SELECT
        * EXCLUDE (move, own),
        -- Rounding must not take it outside [0, 1).
        greatest(least(share_below(own, 1 / move.odds), 1 - 1e-15), 0) AS u,
        slot_of(move.cdf_table, move.slots, u) AS slot
    FROM quantiles
)
SELECT
    outcome, replicate, variant, trial_cluster, period, cell, value AS y, exposure,
    count(*) AS weight
FROM slotted
JOIN level_steps USING (slot)
WHERE u >= low AND u < high
GROUP BY ALL;
