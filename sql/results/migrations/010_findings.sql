-- Takes the results to format 10, which holds a run's findings: the signs that its records or its
-- study are not what was meant. The views of trials and answers gain the doubts that are still open.
--
-- Example: a run from format 9 has no findings, as none were looked for. Its doubts are NULL, and
-- its doubt_codes say 'not screened', where a clean run has 0 and 'none'.
--
-- Also defined elsewhere: these `trials` and `answers` replace those of format 9.

ALTER TABLE runs ADD COLUMN is_screened BOOLEAN DEFAULT false;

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

-- Format 9's view lives on under another name, so that a trial's lengths are worked out in one place.
DROP VIEW answers;
ALTER VIEW trials RENAME TO trial_designs;

-- One row is a run, with its trial and then its open doubts.
CREATE VIEW trials AS
WITH open_codes AS (
    SELECT run_id, code, count(*) AS doubts, min(number) AS first_number
    FROM findings
    WHERE level = 'doubt' AND NOT acknowledged
    GROUP BY run_id, code
),
open_doubts AS (
    SELECT run_id, sum(doubts) AS doubts, string_agg(code, ', ' ORDER BY first_number) AS codes
    FROM open_codes
    GROUP BY run_id
)
SELECT
    trial_designs.*,
    CASE WHEN is_screened THEN coalesce(doubts, 0)::INTEGER END AS doubts,
    CASE WHEN is_screened THEN coalesce(codes, 'none') ELSE 'not screened' END AS doubt_codes
FROM trial_designs
JOIN runs USING (run_id)
LEFT JOIN open_doubts USING (run_id);

-- One row is a scenario of power, beside its trial.
CREATE VIEW answers AS
SELECT
    run_id, label, status, started_at,
    outcome, analysis, contrast, effect_type, effect, drift, period_sd,
    power.power, ci_low, ci_high, replicates, rejections, failures,
    outer_low, outer_high, formula_power, upper_drift_power, upper_drift_low, upper_drift_high,
    trials.* EXCLUDE (run_id, label, status, started_at)
FROM power JOIN trials USING (run_id);

UPDATE format SET version = 10;
