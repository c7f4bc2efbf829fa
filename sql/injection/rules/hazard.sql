-- Adds events to a survival outcome, at a ratio above 1. A hospital's rate is its observed over its
-- expected events. Each copy is exposed to the pooled hazard, times the rise in that rate, until
-- its own event or censoring. `size` is the pooled cumulative hazard at that time. Reads {applied},
-- which is applied_effects or applied_shifts. Takes the {outcomes} to which it applies.
--
-- Example: if the rate rises from 1 to 1.5, a stay with a size of 0.04 gains an event with a chance
-- of 1 - exp(-0.5 * 0.04) = 0.0198.
SELECT
    outcome, variant, cell_copies, y, exposure, hazard_from, NULL AS new_y, NULL AS new_exposure,
    target - rate AS extra_hazard,
    1 - exp(-extra_hazard * (least(size, hazard_until) - hazard_from)) AS chance
FROM {applied}
WHERE outcome IN ({outcomes})
    AND ratio > 1 AND target > rate AND least(size, hazard_until) > hazard_from
