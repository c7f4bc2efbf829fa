-- Copies in the weights of the cells that an effect or a rate shift may change. One row is a cell
-- of a trial cluster in a period, with the number of times that its records were drawn.
--
-- Example: an effect that only prevents events needs only the treated cells that hold an event.
CREATE OR REPLACE TABLE weights AS
SELECT replicate, trial_cluster, period, cell, weight FROM given_weights;

-- One row is a set of cell copies: the copies of a cell, in a trial cluster and period, that have
-- the same outcome. They have a `state` of 0 while that is still the extract's.
CREATE OR REPLACE VIEW drawn_copies AS
SELECT
    outcome, replicate, trial_cluster, period, cell, 0 AS state, y, exposure, spared_exposure, size,
    strength, band, weight
FROM weights
JOIN cell_outcomes USING (cell);
