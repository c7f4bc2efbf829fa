-- Reads doses. Takes the survival $outcomes to which it applies.
-- A cluster's rate is its observed over expected events. Above a ratio of 1, each copy meets the
-- pooled hazard, times the rise in that rate, until its own time, by when the pooled one is `size`.
-- One row is a lot that is at risk while the effect acts.
INSERT INTO chances BY NAME
SELECT
    outcome, variant, lot, y, exposure, hazard_from,
    target - rate AS extra_hazard,
    1 - exp(-extra_hazard * (least(size, hazard_until) - hazard_from)) AS chance
FROM doses
WHERE list_contains($outcomes, outcome)
    AND ratio > 1 AND target > rate AND least(size, hazard_until) > hazard_from;
