-- Reads given_effects, cells and cell_outcomes, once for each worker. Takes the lists of $survival
-- outcomes and of $redrawn ones.

-- One row is an effect on an outcome. `variant` is its position in the outcome's list.
CREATE TABLE effects AS FROM given_effects;

-- One row is a survival outcome's event time, with the pooled Nelson-Aalen cumulative hazard before
-- and after it.
CREATE TABLE hazard_steps AS
WITH
times AS (
    SELECT outcome, exposure AS time, sum(records) AS leaving, sum(records * y) AS events
    FROM cell_outcomes
    JOIN cells USING (cell)
    WHERE list_contains($survival::INTEGER[], outcome)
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

-- One row is a band of a cluster: its summed y, and the `size` that makes a rate of that. A size is
-- records or exposure, or for survival the events expected under the pooled hazard. A redraw leaves
-- out the records that it does not touch, so that at a ratio of 1 it keeps the cluster's total.
SELECT
    own.outcome, cluster, band,
    sum(records * y) AS y,
    sum(records * if(list_contains($survival::INTEGER[], own.outcome), coalesce(high, 0), exposure)) AS size
FROM (FROM cell_outcomes JOIN cells USING (cell)) AS own
ASOF LEFT JOIN hazard_steps AS steps ON own.outcome = steps.outcome AND own.exposure >= steps.time
WHERE strength > 0 OR NOT list_contains($redrawn::INTEGER[], own.outcome)
GROUP BY ALL
ORDER BY ALL;
