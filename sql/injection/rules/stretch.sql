-- Stretches a continuous outcome about its hospital's mean, and shifts it. Every copy changes.
-- Reads {applied}, which is applied_effects or applied_shifts. Takes the {outcomes} to which it
-- applies. Also reads cell_outcomes, and takes whether the means were $shifted before.
--
-- A result that differs from one of the extract's values only by rounding error takes that value,
-- so that 0.1 shifted by 0.2 ties with 0.3 in a rank test. The tolerance allows for values that
-- were stored in single precision. After a rate shift there are no such ties.
--
-- Example: about a mean of 5, a ratio of 1.5 and a shift of 1 take a value of 7 to
-- 5 + 1.5 * 2 + 1 = 9.
WITH
stretched AS NOT MATERIALIZED (
    SELECT outcome, variant, cell_copies, y, exposure, y + (ratio - 1) * (y - rate) + shift AS exact
    FROM {applied}
    WHERE outcome IN ({outcomes}) AND (ratio <> 1 OR shift <> 0)
),
known AS (
    SELECT
        outcome,
        y AS value,
        (y + lag(y, 1, '-infinity') OVER (PARTITION BY outcome ORDER BY y)) / 2 AS nearest_from,
        max(y) OVER (PARTITION BY outcome) - min(y) OVER (PARTITION BY outcome) AS span
    FROM (SELECT DISTINCT outcome, y FROM cell_outcomes WHERE outcome IN ({outcomes}))
),
ties AS (
    SELECT own.*, value
    FROM (SELECT DISTINCT outcome, y, exact FROM stretched WHERE NOT $shifted) AS own
    ASOF JOIN known ON own.outcome = known.outcome AND exact >= nearest_from
    WHERE abs(value - exact) <= least(3e-7 * greatest(abs(y), abs(exact)), 1e-5 * span)
)
SELECT
    outcome, variant, cell_copies, y, exposure,
    1 AS chance,
    coalesce(value, exact) AS new_y,
    exposure AS new_exposure
FROM stretched
LEFT JOIN ties USING (outcome, y, exact)
