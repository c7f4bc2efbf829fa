-- Reads fits. One row is a scenario of the run $run_id as it stood after a multiple of $step
-- replicates, or after its last.
SELECT
    max(replicate) AS replicates,
    (sum(count_if(rejected)) OVER so_far)::INTEGER AS rejections,
    (sum(count_if(status <> 'ok')) OVER so_far)::INTEGER AS failures
FROM (SELECT *, (replicate - 1) // $step AS step FROM fits WHERE run_id = $run_id)
GROUP BY outcome, analysis, effect, period_sd, step
WINDOW so_far AS (PARTITION BY outcome, analysis, effect, period_sd ORDER BY step);
