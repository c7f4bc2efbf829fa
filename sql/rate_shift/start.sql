-- Sets up the rate shift, which moves each hospital's records to another true rate before any
-- effect, for drift or for a draw from its posterior. Where no rate moves, this table stays empty.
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
