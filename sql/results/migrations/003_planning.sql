-- Takes the results to format 3, which holds solved values, measured drift, the outer bootstrap's
-- intervals, and clusters that are drawn more than once.
--
-- Example: a row of weights from format 2 gains the cluster_copy 1, and a row of power gains an
-- outer_low and outer_high of NULL.

ALTER TABLE power ADD COLUMN outer_low DOUBLE;
ALTER TABLE power ADD COLUMN outer_high DOUBLE;

ALTER TABLE weights ADD COLUMN cluster_copy INTEGER DEFAULT 1;

-- One row is the answer of a `solve`. Its run is the last point that it tried.
CREATE TABLE solutions (
    run_id INTEGER NOT NULL,
    quantity VARCHAR NOT NULL,
    target DOUBLE NOT NULL,
    value DOUBLE,
    low DOUBLE,
    high DOUBLE
);

-- One row is a value that a `solve` tried.
CREATE TABLE solve_points (
    run_id INTEGER NOT NULL,
    number INTEGER NOT NULL,
    value DOUBLE NOT NULL,
    replicates INTEGER NOT NULL,
    rejections INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    power DOUBLE,
    ci_low DOUBLE,
    ci_high DOUBLE
);

-- One row is an outcome's drift between the halves of an extract. `check` has no run_id.
CREATE TABLE drift (
    check_id INTEGER NOT NULL,
    run_id INTEGER,
    extract_fingerprint VARCHAR NOT NULL,
    study JSON NOT NULL,
    measured_at TIMESTAMP NOT NULL,
    second_half_from VARCHAR NOT NULL,
    first_half_records BIGINT NOT NULL,
    second_half_records BIGINT NOT NULL,
    outcome VARCHAR NOT NULL,
    period_sd DOUBLE NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE
);

-- One row is an analysis in a placebo trial on those halves.
CREATE TABLE placebo (
    check_id INTEGER NOT NULL,
    run_id INTEGER,
    outcome VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    replicates INTEGER NOT NULL,
    rejections INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    rate DOUBLE,
    ci_low DOUBLE,
    ci_high DOUBLE
);

UPDATE format SET version = 3;
