-- Sets up the rate shift, which moves each hospital's records to another true rate before any
-- effect, for drift or for a draw from its posterior. Where no rate moves, these tables stay empty.
-- Reads weights and cell_outcomes.
--
-- Example: a hospital with 2% infections in the extract may have a true rate of 2.2% in one period.

-- One row is an outcome of a trial cluster in a period, whose `rate` in the extract is to become
-- `target`. A group of its records whose own rate is r then has r * kept + added. For
-- example, from 0.02 to 0.018, kept is 0.9 and added is 0.
CREATE OR REPLACE TABLE targets (
    outcome INTEGER, replicate INTEGER, trial_cluster INTEGER, period INTEGER,
    rate DOUBLE, target DOUBLE, ratio DOUBLE, shift DOUBLE, kept DOUBLE, added DOUBLE,
    stream UBIGINT, copy_stream UBIGINT
);

-- One row is a change to the weights that every effect shares (see injection/changes.sql).
CREATE OR REPLACE TABLE shift_changes (
    outcome INTEGER, replicate INTEGER, trial_cluster INTEGER, period INTEGER, cell INTEGER,
    y DOUBLE, exposure DOUBLE, weight INTEGER
);

-- One row is a set of cell copies: the copies of a cell, in a trial cluster and period, that have
-- the same outcome. They have a `state` of 0 while that is still the extract's.
CREATE OR REPLACE VIEW drawn_copies AS
SELECT
    outcome, replicate, trial_cluster, period, cell, 0 AS state, y, exposure, spared_exposure, size,
    strength, band, weight
FROM weights
JOIN cell_outcomes USING (cell);
