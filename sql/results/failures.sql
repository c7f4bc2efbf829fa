-- Reads fits. One row is a cause of failure in a scenario of the run $run_id.
SELECT outcome, analysis, effect, status, count(*) AS count
FROM fits
WHERE run_id = $run_id AND status <> 'ok'
GROUP BY ALL
ORDER BY count DESC, status;
