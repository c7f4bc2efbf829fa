-- Draws a binary outcome afresh, at the proportion whose odds are `ratio` times the hospital's. A
-- copy changes if its new value is not its old one. Reads {applied}, which is applied_effects or
-- applied_shifts. Takes the {outcomes} to which it applies.
--
-- Example: at a target of 0.15, a 0 becomes 1 with a chance of 0.15, and a 1 becomes 0 with 0.85.
SELECT
    outcome, variant, cell_copies, y, exposure,
    CASE WHEN y = 0 THEN target ELSE 1 - target END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM {applied}
WHERE outcome IN ({outcomes}) AND rate > 0 AND rate < 1
