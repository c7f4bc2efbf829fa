-- Copies in the extract and the schedule, as numbers with no labels, once for each core.
--
-- Example: 900 ICU stays at one hospital that each lasted 3 days with no infection are one cell,
-- with records = 900. Its outcome has y = 0 and exposure = 3.

-- One row is a cell: records that are equal in every column that the study uses. `planned` is
-- their number times their stratum's own multiplier. `profile` numbers their combination of cluster
-- and covariate values.
CREATE TABLE cells AS SELECT cell, cluster, stratum, profile, records, planned FROM given_cells;

-- One row is a cell that the sampler draws from, with its `units`. Those are the cells above and
-- their records, unless patients are resampled whole. They are then the patient cells, which hold
-- the patients who have the same set of records, and the units are those patients.
CREATE TABLE sampled_cells AS SELECT cell, cluster, stratum, units FROM given_sampled;

-- One row is an outcome of a cell. For a survival outcome, y is 1 for an event and exposure is the
-- time at risk; spared_exposure is what that time becomes if the event is prevented. Any other
-- outcome's value is y, with an exposure of 1 unless a count has its own. `strength` is how much
-- of the effect the cell gets, and `band` groups similar strengths.
CREATE TABLE outcome_values AS
SELECT outcome, cell, y, exposure, spared_exposure, strength, band FROM given_outcomes;

-- One row is a stratum in a period, with its multiplier as an exact fraction.
CREATE TABLE multipliers (period INTEGER, stratum INTEGER, numerator BIGINT, denominator BIGINT);
INSERT INTO multipliers FROM given_multipliers;

-- One row is an arm in a period where some effect acts. `mix` numbers what acts there: which
-- conditions, and what share of each, after any slow uptake or carry-over.
CREATE TABLE schedule (arm INTEGER, period INTEGER, mix INTEGER);
INSERT INTO schedule FROM given_schedule;
