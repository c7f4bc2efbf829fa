-- Lowers or raises a count. Below a ratio of 1, a copy loses Binomial(y, 1 - ratio) events. Above
-- it, a copy gains a Poisson number, at the rise in its hospital's rate over its own exposure.
-- `mean` is the mean size of the change. Reads {applied}, which is applied_effects or
-- applied_shifts. Takes the {outcomes} to which it applies.
--
-- Example: at a ratio of 0.8, a stay with 2 falls loses at least one with a chance of
-- 1 - 0.8^2 = 0.36.
SELECT
    outcome, variant, cell_copies, y, exposure, NULL AS new_y, NULL AS new_exposure,
    greatest(1 - ratio, 0) AS loss,
    if(loss > 0, y * loss, (target - rate) * exposure) AS mean,
    1 - if(loss > 0, pow(1 - loss, y), exp(-mean)) AS chance
FROM {applied}
WHERE outcome IN ({outcomes}) AND ratio <> 1 AND chance > 0
