-- Counts the rejections that the run $run_id would have had at $alpha with no adjustment for
-- multiplicity, which would otherwise hide a test that rejects too often. One row is a scenario.
--
-- Example: p-values of 0.01, 0.04 and 0.3 are 2 rejections at an alpha of 0.05.
SELECT
    outcome, analysis, effect, drift, period_sd, contrast,
    count(*)::INTEGER AS replicates,
    (count(*) FILTER (p_value <= $alpha))::INTEGER AS rejections,
    (count(*) FILTER (status <> 'ok'))::INTEGER AS failures
FROM fits
WHERE run_id = $run_id
GROUP BY ALL;
