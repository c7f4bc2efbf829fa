-- Takes the results to format 10, which holds a run's findings: the signs that its records or its
-- study are not what was meant.
--
-- Example: a run from format 9 has no findings, as none were looked for.

-- One row is a finding. `summary` says what was seen without a cluster's name or a small count.
CREATE TABLE findings (
    run_id INTEGER NOT NULL,
    number INTEGER NOT NULL,
    code VARCHAR NOT NULL,
    level VARCHAR NOT NULL,
    acknowledged BOOLEAN NOT NULL,
    seen VARCHAR NOT NULL,
    impact VARCHAR NOT NULL,
    cure VARCHAR NOT NULL,
    summary VARCHAR NOT NULL
);

UPDATE format SET version = 10;
