-- Reads fits. One row is a cause of failure in a scenario of the run $run_id, with the message of
-- the first replicate that had one.
SELECT
    outcome, analysis, effect, period_sd, status,
    count(*) AS count, arg_min(message, replicate) AS message
FROM fits
WHERE run_id = $run_id AND status <> 'ok'
GROUP BY ALL
ORDER BY count DESC, status;
