-- Hands the rate shift's changes to the analyses, in a fixed order (see
-- injection/fetch_changes.sql).
--
-- Example: a row with y = 1 and a weight of 2 adds two events to that cell, under every effect.
SELECT outcome, replicate, trial_cluster, period, cell, y, exposure, weight
FROM shift_changes
ORDER BY ALL;
