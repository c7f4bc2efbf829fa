-- Takes a hospital's proportion to its target, in a binary outcome, by flipping as few records as
-- it can. A higher target only adds events, and a lower one only removes them. Reads {applied},
-- which is applied_effects or applied_shifts. Takes the {outcomes} to which it applies.
--
-- Example: from 0.2 to 0.15, each event is removed with a chance of 0.25. From 0.2 to 0.3, each
-- other record gains one with a chance of 0.125.
SELECT
    outcome, variant, cell_copies, y, exposure,
    CASE WHEN y = 0 THEN (target - rate) / (1 - rate) ELSE 1 - target / rate END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM {applied}
WHERE outcome IN ({outcomes}) AND ratio <> 1 AND if(y = 0, target > rate, target < rate)
