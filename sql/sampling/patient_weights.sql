-- Turns a resample of patients into the weights of their records, so that everything after it is
-- the same as when records are drawn. Reads weights, whose cells are so far patient cells, and
-- patient_records.
--
-- Example: 3 drawn patients who each have 2 records of a cell, and 1 who has 1, give it a weight
-- of 7.
--
-- Also defined elsewhere: these `weights` are made from those of weights.sql or as_observed.sql.
ALTER TABLE weights RENAME TO patient_weights;

CREATE TABLE weights AS
WITH summed AS (
    SELECT
        weight_index - drawn.cell + own.cell AS weight_index,
        any_value(weight_index - drawn.cell) AS index_offset,
        any_value(replicate) AS replicate,
        any_value(trial_cluster) AS trial_cluster,
        any_value(period) AS period,
        sum(weight * copies)::INTEGER AS weight
    FROM patient_weights AS drawn
    JOIN patient_records AS own ON drawn.cell = patient_cell
    GROUP BY 1
)
SELECT replicate, trial_cluster, period, weight_index - index_offset AS cell, weight_index, weight
FROM summed;
