-- Takes the results to format 7, which holds the flow of a table that `derive` made, so that a
-- report can say how the records came from the raw tables.
--
-- Example: a run from format 6 has no rows in either table, and its report has no flow.

-- One row is a step of the derivation, with what was left after it.
CREATE TABLE flow (
    run_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    part VARCHAR NOT NULL,
    outcome VARCHAR,
    step VARCHAR NOT NULL,
    stays BIGINT,
    patients BIGINT,
    events BIGINT,
    hospitals BIGINT
);

-- One row is a month in which a hospital admitted some of the derived stays.
CREATE TABLE flow_months (
    run_id INTEGER NOT NULL,
    hospital VARCHAR,
    month DATE,
    stays BIGINT NOT NULL,
    events BIGINT
);

UPDATE format SET version = 7;
