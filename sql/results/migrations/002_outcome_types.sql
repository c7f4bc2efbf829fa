-- Takes the results to format 2, which holds outcomes of any type, the messages of custom analyses,
-- and comparisons between analyses.
--
-- Example: a row of power from format 1 keeps its values, and gains the effect_type 'prevented'.

ALTER TABLE fits ADD COLUMN message VARCHAR;

ALTER TABLE profile ADD COLUMN mean DOUBLE;
ALTER TABLE profile ADD COLUMN sd DOUBLE;

-- Format 1 knew only one type of effect.
ALTER TABLE power ADD COLUMN effect_type VARCHAR DEFAULT 'prevented';

-- One row is a scenario, set against the same one under its outcome's first analysis.
CREATE TABLE comparisons (
    run_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    reference VARCHAR NOT NULL,
    effect DOUBLE NOT NULL,
    period_sd DOUBLE NOT NULL DEFAULT 0,
    replicates INTEGER NOT NULL,
    only_analysis INTEGER NOT NULL,
    only_reference INTEGER NOT NULL,
    difference DOUBLE,
    ci_low DOUBLE,
    ci_high DOUBLE
);

UPDATE format SET version = 2;
