-- Reads doses and hazard_steps. Takes the survival $outcomes to which it applies.
-- A cluster's rate is its observed over expected events. Above a ratio of 1, each copy meets the
-- pooled hazard, times the rise in that rate, until its own time.
-- One row is a lot that is at risk while the effect acts.
INSERT INTO chances BY NAME
WITH raised AS (
    SELECT *, target - rate AS extra_hazard, least(exposure, effect_until) AS until
    FROM doses
    WHERE list_contains($outcomes, outcome) AND ratio > 1
)
SELECT
    raised.outcome, variant, lot, y, exposure, extra_hazard,
    coalesce(earlier.high, 0) AS hazard_before,
    1 - exp(-extra_hazard * (later.high - hazard_before)) AS chance
FROM raised
ASOF JOIN hazard_steps AS later ON raised.outcome = later.outcome AND until >= later.time
ASOF LEFT JOIN hazard_steps AS earlier ON raised.outcome = earlier.outcome AND effect_from >= earlier.time
WHERE extra_hazard > 0 AND later.high > coalesce(earlier.high, 0);
