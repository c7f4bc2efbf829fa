-- Reads changes, which the move has just made, weights, cell_outcomes and hazard_steps. Takes
-- whether the study $censors_at_event.

-- One row is a change to the weights that every effect shares (see injection/changes.sql).
CREATE OR REPLACE TABLE moved AS
SELECT outcome, replicate, member, period, cell, y, exposure, sum(weight)::INTEGER AS weight
FROM changes
GROUP BY ALL
HAVING sum(weight) <> 0;

-- One row is the copies of a cell that the move gave the same new values. `state` numbers those.
-- If the effect prevents an event that the move added, the record is as it was in the extract.
CREATE OR REPLACE TABLE moved_lots AS
SELECT
    outcome, replicate, member, period, cell,
    (row_number() OVER (
        PARTITION BY outcome, replicate, member, period, cell ORDER BY moved.y, moved.exposure
    ))::INTEGER AS state,
    moved.y, moved.exposure,
    CASE
        WHEN $censors_at_event THEN moved.exposure
        WHEN own.y = 0 THEN own.exposure
        ELSE spared_exposure
    END AS spared_exposure,
    coalesce(high, 0) AS size,  -- Only survival needs it.
    strength, band, weight
FROM (FROM moved WHERE weight > 0) AS moved
JOIN cell_outcomes AS own USING (outcome, cell)
ASOF LEFT JOIN (SELECT outcome AS timed, time, high FROM hazard_steps) ON outcome = timed AND moved.exposure >= time;

-- One row is a lot (see moving/none.sql): the copies that stayed as they were, or those above.
CREATE OR REPLACE VIEW lots AS
SELECT
    outcome, replicate, member, period, cell, 0 AS state, y, exposure, spared_exposure, size,
    strength, band, weight + coalesce(taken, 0) AS weight
FROM weights
JOIN cell_outcomes USING (cell)
LEFT JOIN (
    SELECT outcome, replicate, member, period, cell, weight AS taken FROM moved WHERE weight < 0
) USING (outcome, replicate, member, period, cell)
WHERE weight + coalesce(taken, 0) > 0
UNION ALL
FROM moved_lots;
