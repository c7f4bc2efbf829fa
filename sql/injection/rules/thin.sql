-- Prevents events, in a survival or binary outcome. A ratio below 1 removes each event with a
-- chance of 1 - ratio. Reads {applied}, which is applied_effects or applied_shifts. Takes the
-- {outcomes} to which it applies.
--
-- Example: at a ratio of 0.8, an infection on day 4 of a 9-day stay has a chance of 0.2 of becoming
-- a stay of 9 days with none.
SELECT
    outcome, variant, cell_copies, y, exposure,
    1 - ratio AS chance,
    0 AS new_y,
    spared_exposure AS new_exposure
FROM {applied}
WHERE outcome IN ({outcomes})
    AND y > 0 AND ratio < 1 AND exposure > effect_from AND exposure <= effect_until
