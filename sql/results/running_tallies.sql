-- Retraces the tallies of the run $run_id as it grew, to tell whether a resumed run had already met
-- its --precision at an earlier point. One row is a scenario as it stood after a multiple of $step
-- replicates, or after its last.
--
-- Example: five replicates have no failure, and reject in 1, 2 and 5. A step of 2 gives (2, 2, 0),
-- (4, 2, 0) and (5, 3, 0).
SELECT
    max(replicate) AS replicates,
    -- Each step is counted, and the window adds up the steps so far.
    (sum(count_if(rejected)) OVER so_far)::INTEGER AS rejections,
    (sum(count_if(status <> 'ok')) OVER so_far)::INTEGER AS failures
FROM (SELECT *, (replicate - 1) // $step AS step FROM fits WHERE run_id = $run_id)
GROUP BY outcome, analysis, effect, drift, period_sd, contrast, step
WINDOW so_far AS (PARTITION BY outcome, analysis, effect, drift, period_sd, contrast ORDER BY step);
