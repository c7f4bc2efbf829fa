-- Reads doses and cell_outcomes. Takes the continuous $outcomes to which it applies, and whether
-- clusters' means have $moved.
-- One row is a lot whose copies are all stretched about their cluster's mean, and shifted.
--
-- A result that only rounding keeps from one of the extract's values takes that value, so that 0.1
-- shifted by 0.2 ties with 0.3 in a rank test. The allowance covers single precision. Once means
-- have moved there are no such ties.
INSERT INTO chances BY NAME
WITH
stretched AS NOT MATERIALIZED (
    SELECT outcome, variant, lot, y, exposure, y + (ratio - 1) * (y - rate) + shift AS exact
    FROM doses
    WHERE list_contains($outcomes, outcome) AND (ratio <> 1 OR shift <> 0)
),
known AS (
    SELECT
        outcome,
        y AS value,
        (y + lag(y, 1, '-infinity') OVER (PARTITION BY outcome ORDER BY y)) / 2 AS nearest_from,
        max(y) OVER (PARTITION BY outcome) - min(y) OVER (PARTITION BY outcome) AS span
    FROM (SELECT DISTINCT outcome, y FROM cell_outcomes WHERE list_contains($outcomes, outcome))
),
ties AS (
    SELECT own.*, value
    FROM (SELECT DISTINCT outcome, y, exact FROM stretched WHERE NOT $moved) AS own
    ASOF JOIN known ON own.outcome = known.outcome AND exact >= nearest_from
    WHERE abs(value - exact) <= least(3e-7 * greatest(abs(y), abs(exact)), 1e-5 * span)
)
SELECT
    outcome, variant, lot, y, exposure,
    1 AS chance,
    coalesce(value, exact) AS new_y,
    exposure AS new_exposure
FROM stretched
LEFT JOIN ties USING (outcome, y, exact);
