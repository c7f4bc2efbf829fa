-- Takes the results to format 8, which tells treatments of drift apart in every table, and holds
-- measured drift, the numbers that reviewers ask for, and a summary of the estimates.
--
-- Example: a row of assignments from format 7 gains the drift 'fixed' if it has a period SD, and
-- otherwise 'none'. A row of fits gains an interval_width of NULL.

ALTER TABLE assignments ADD COLUMN drift VARCHAR DEFAULT 'none';
ALTER TABLE comparisons ADD COLUMN drift VARCHAR DEFAULT 'none';
ALTER TABLE fits ADD COLUMN interval_width DOUBLE;
ALTER TABLE power ADD COLUMN formula_power DOUBLE;
ALTER TABLE power ADD COLUMN upper_drift_power DOUBLE;
ALTER TABLE power ADD COLUMN upper_drift_low DOUBLE;
ALTER TABLE power ADD COLUMN upper_drift_high DOUBLE;
ALTER TABLE runs ADD COLUMN dates_fingerprint VARCHAR;

UPDATE assignments SET drift = 'fixed' WHERE period_sd > 0;
UPDATE comparisons SET drift = 'fixed' WHERE period_sd > 0;

-- One row is an outcome's drift in the cluster-months of an extract. `check` has no run_id.
CREATE TABLE measured_drift (
    check_id INTEGER NOT NULL,
    run_id INTEGER,
    extract_fingerprint VARCHAR NOT NULL,
    study JSON NOT NULL,
    measured_at TIMESTAMP NOT NULL,
    outcome VARCHAR NOT NULL,
    bin VARCHAR NOT NULL,
    bins INTEGER NOT NULL,
    trial_bins DOUBLE NOT NULL,
    has_drift BOOLEAN NOT NULL,
    period_sd DOUBLE NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE,
    white_sd DOUBLE NOT NULL,
    white_low DOUBLE NOT NULL,
    white_high DOUBLE,
    slow_sd DOUBLE NOT NULL,
    slow_low DOUBLE NOT NULL,
    slow_high DOUBLE,
    correlation DOUBLE NOT NULL,
    correlation_low DOUBLE NOT NULL,
    correlation_high DOUBLE
);

-- One row is drift that had been found in a run's table, and is stored in another file.
CREATE TABLE known_drift (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    period_sd DOUBLE NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE,
    measured_at TIMESTAMP NOT NULL
);

-- One row is a measure of how an outcome varies between the extract's clusters.
CREATE TABLE clustering (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    measure VARCHAR NOT NULL,
    estimate DOUBLE,
    low DOUBLE,
    high DOUBLE
);

-- One row is an arm in a period, with what it expects of an outcome under an effect. Its drift is
-- 'none', or 'replay' in a run that has only that. Two samples have no clusters.
CREATE TABLE expected (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    effect DOUBLE NOT NULL,
    arm INTEGER NOT NULL,
    period INTEGER NOT NULL,
    clusters DOUBLE,
    records DOUBLE NOT NULL,
    events DOUBLE,
    effect_type VARCHAR NOT NULL,
    drift VARCHAR NOT NULL
);

-- One row is a scenario, with a summary of its fits that succeeded and have an estimate. An estimate
-- whose square no double holds would stop the whole query.
CREATE VIEW estimates AS
SELECT
    run_id, outcome, analysis, contrast, effect, drift, period_sd,
    count(*) FILTER (counts)::INTEGER AS fits,
    avg(estimate) FILTER (counts) AS mean_estimate,
    stddev_samp(estimate) FILTER (counts) AS sd_estimate,
    avg(std_error) FILTER (counts) AS mean_std_error,
    median(interval_width) FILTER (counts) AS median_interval_width
FROM (SELECT *, status = 'ok' AND abs(estimate) < 1e150 AS counts FROM fits)
GROUP BY run_id, outcome, analysis, contrast, effect, drift, period_sd;

UPDATE format SET version = 8;
