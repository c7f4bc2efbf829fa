-- Reads doses and hazard_steps. Takes the survival $outcomes to which it applies.
-- Above a ratio of 1, each copy meets ratio - 1 times its cluster's own hazard until its own time.
-- That hazard is the pooled one, times the cluster's observed over expected events.
-- One row is a cell that is at risk while the effect acts.
INSERT INTO moves BY NAME
WITH raised AS (
    SELECT *, (ratio - 1) * rate AS extra_hazard, least(exposure, effect_until) AS until
    FROM doses
    WHERE list_contains($outcomes, outcome) AND ratio > 1
)
SELECT
    raised.outcome, variant, cell, y, exposure, extra_hazard,
    coalesce(earlier.high, 0) AS hazard_before,
    1 - exp(-extra_hazard * (later.high - hazard_before)) AS chance
FROM raised
ASOF JOIN hazard_steps AS later ON raised.outcome = later.outcome AND until >= later.time
ASOF LEFT JOIN hazard_steps AS earlier ON raised.outcome = earlier.outcome AND effect_from >= earlier.time
WHERE extra_hazard > 0 AND later.high > coalesce(earlier.high, 0);
