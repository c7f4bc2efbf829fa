-- Hands the effects' changes to the analyses (see changes.sql). The order is fixed, so that the
-- fitters' sums come out the same to the last bit in any batch.
--
-- Example: a row with variant = 2 belongs to the third of the outcome's listed effects.
SELECT outcome, replicate, variant, trial_cluster, period, cell, y, exposure, weight
FROM changes
ORDER BY ALL;
