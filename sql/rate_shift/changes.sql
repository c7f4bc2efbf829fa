-- Keeps what the rate shift changed, so that every effect starts from the same shifted records.
-- Reads given_changes, which the injection rules have just made, drawn_copies, cell_outcomes
-- and hazard_steps. Takes whether the study $censors_at_event.
--
-- Example: if the shift infects 2 of a cell's 50 copies, shift_changes has -2 with y = 0 and +2
-- with y = 1. The effects then see two sets of cell copies, of 48 and of 2.

-- One row is a change to the weights that every effect shares (see injection/changes.sql).
CREATE OR REPLACE TABLE shift_changes AS
SELECT outcome, replicate, trial_cluster, period, cell, y, exposure, sum(weight)::INTEGER AS weight
FROM given_changes
GROUP BY ALL
HAVING sum(weight) <> 0;

-- One row is the copies of a cell that the shift gave the same new values, which `state` numbers.
-- If the effect prevents an event that the shift added, the record is as it was in the extract.
CREATE OR REPLACE TABLE new_copies AS
SELECT
    outcome, replicate, trial_cluster, period, cell,
    (row_number() OVER (
        PARTITION BY outcome, replicate, trial_cluster, period, cell ORDER BY added.y, added.exposure
    ))::INTEGER AS state,
    added.y, added.exposure,
    CASE
        WHEN $censors_at_event THEN added.exposure
        WHEN own.y = 0 THEN own.exposure
        ELSE spared_exposure
    END AS spared_exposure,
    coalesce(high, 0) AS size,  -- Only survival needs it.
    strength, band, weight
FROM (FROM shift_changes WHERE weight > 0) AS added
JOIN cell_outcomes AS own USING (outcome, cell)
ASOF LEFT JOIN (SELECT outcome AS timed, time, high FROM hazard_steps)
    ON outcome = timed AND added.exposure >= time;

-- One row is a set of cell copies after the shift: those that stayed as they were, or those above.
CREATE OR REPLACE VIEW shifted_copies AS
SELECT
    outcome, replicate, trial_cluster, period, cell, state, y, exposure, spared_exposure, size,
    strength, band, weight + coalesce(taken, 0) AS weight
FROM drawn_copies
LEFT JOIN (
    SELECT outcome, replicate, trial_cluster, period, cell, weight AS taken
    FROM shift_changes
    WHERE weight < 0
) USING (outcome, replicate, trial_cluster, period, cell)
WHERE weight + coalesce(taken, 0) > 0
UNION ALL
FROM new_copies;

FROM shift_changes;
