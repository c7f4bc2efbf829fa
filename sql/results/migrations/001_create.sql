-- Creates the results' tables in the current schema, `ehrpower`, as format 1. Each later migration
-- takes them one format up. docs/reference/results.md describes every column.
--
-- A migration uses only what DuckDB 1.0 can read. That rules out macros, and also list columns,
-- which it cannot read when a later release has written only empty lists.
--
-- Example: an empty schema gains nine tables. The one row of format says 1, and the rest are empty.

-- One row: the version of this format.
CREATE TABLE format (version INTEGER NOT NULL);
INSERT INTO format VALUES (1);

-- One row is a run.
CREATE TABLE runs (
    run_id INTEGER NOT NULL,
    run_uuid UUID NOT NULL,
    status VARCHAR NOT NULL,
    message VARCHAR,
    study JSON NOT NULL,
    seed BIGINT NOT NULL,
    replicates INTEGER NOT NULL,
    extract_fingerprint VARCHAR NOT NULL,
    records BIGINT NOT NULL,
    excluded_records BIGINT NOT NULL,
    dropped_records BIGINT NOT NULL,
    clusters INTEGER NOT NULL,
    strata INTEGER NOT NULL,
    cells INTEGER NOT NULL,
    factors JSON NOT NULL,
    ehrpower_version VARCHAR NOT NULL,
    sampler_version INTEGER NOT NULL,
    duckdb_version VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP
);

-- One row is a warning that a run gave.
CREATE TABLE warnings (run_id INTEGER NOT NULL, number INTEGER NOT NULL, message VARCHAR NOT NULL);

-- One row is an outcome in a cluster of a run's extract.
CREATE TABLE profile (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    cluster VARCHAR NOT NULL,
    records BIGINT NOT NULL,
    events BIGINT,
    exposure DOUBLE
);

-- One row is a cluster in a replicate.
CREATE TABLE assignments (
    run_id INTEGER NOT NULL,
    period_sd DOUBLE NOT NULL DEFAULT 0,
    replicate INTEGER NOT NULL,
    cluster VARCHAR NOT NULL,
    arm INTEGER NOT NULL
);

-- One row is one test.
CREATE TABLE fits (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    effect DOUBLE NOT NULL,
    period_sd DOUBLE NOT NULL DEFAULT 0,
    replicate INTEGER NOT NULL,
    estimate DOUBLE,
    std_error DOUBLE,
    p_value DOUBLE,
    rejected BOOLEAN NOT NULL,
    status VARCHAR NOT NULL,
    cluster_variance DOUBLE
);

-- One row is a scenario. It is a table because SQL has no beta quantile for the interval.
CREATE TABLE power (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    effect DOUBLE NOT NULL,
    period_sd DOUBLE NOT NULL DEFAULT 0,
    replicates INTEGER NOT NULL,
    rejections INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    power DOUBLE,
    ci_low DOUBLE,
    ci_high DOUBLE
);

-- With --keep-weights only. One row is a cell of a run's extract.
CREATE TABLE cells (
    run_id INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    cluster VARCHAR NOT NULL,
    stratum INTEGER NOT NULL,
    records BIGINT NOT NULL,
    data JSON NOT NULL
);

-- With --keep-weights only. One row is a cell in a period of a replicate, before injection.
CREATE TABLE weights (
    run_id INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    period INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    weight INTEGER NOT NULL
);
