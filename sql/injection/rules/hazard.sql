-- Reads doses, cells and cell_outcomes. Takes the survival $outcomes to which it applies.
-- Above a ratio of 1, each copy meets ratio - 1 times its cluster's own hazard until its own time.
-- That hazard is the pooled Nelson-Aalen one, times the cluster's observed over expected events.

-- One row is an event time, with the pooled cumulative hazard before and after it.
CREATE TABLE hazard_steps AS
WITH
times AS (
    SELECT outcome, exposure AS time, sum(records) AS leaving, sum(records * y) AS events
    FROM cell_outcomes
    JOIN cells USING (cell)
    WHERE list_contains($outcomes, outcome)
    GROUP BY ALL
),
jumps AS (
    SELECT outcome, time, events / sum(leaving) OVER (PARTITION BY outcome ORDER BY time DESC) AS jump
    FROM times
),
climbed AS (
    SELECT outcome, time, sum(jump) OVER (PARTITION BY outcome ORDER BY time) AS high
    FROM jumps
    WHERE jump > 0
)
SELECT *, lag(high, 1, 0) OVER (PARTITION BY outcome ORDER BY time) AS low
FROM climbed;

-- One row is a cell that is at risk while the effect acts.
INSERT INTO moves BY NAME
WITH
relative_hazards AS (
    SELECT own.outcome, cluster, band, sum(records * y) / sum(records * high) AS relative
    FROM (FROM cell_outcomes JOIN cells USING (cell)) AS own
    ASOF JOIN hazard_steps AS steps ON own.outcome = steps.outcome AND own.exposure >= steps.time
    GROUP BY ALL
),
raised AS (
    SELECT *, (ratio - 1) * relative AS extra_hazard, least(exposure, effect_until) AS until
    FROM doses
    JOIN relative_hazards USING (outcome, cluster, band)
    WHERE ratio > 1
)
SELECT
    raised.outcome, variant, cell, y, exposure, extra_hazard,
    coalesce(earlier.high, 0) AS hazard_before,
    1 - exp(-extra_hazard * (later.high - hazard_before)) AS chance
FROM raised
ASOF JOIN hazard_steps AS later ON raised.outcome = later.outcome AND until >= later.time
ASOF LEFT JOIN hazard_steps AS earlier ON raised.outcome = earlier.outcome AND effect_from >= earlier.time
WHERE extra_hazard > 0 AND later.high > coalesce(earlier.high, 0);
