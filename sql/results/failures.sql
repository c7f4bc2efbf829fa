-- Explains why fits failed in the run $run_id. One row is a cause of failure in a scenario, the
-- most frequent first, with the message of the first replicate that had one. A scenario is an
-- outcome, an analysis, an effect, a treatment of drift and a contrast.
--
-- Example: a scenario's replicates 2 and 5 have the status 'error', with the messages 'a' and 'b'.
-- Its row has the count 2 and the message 'a'.
SELECT
    outcome, analysis, effect, drift, period_sd, contrast, status,
    count(*) AS count, arg_min(message, replicate) AS message
FROM fits
WHERE run_id = $run_id AND status <> 'ok'
GROUP BY ALL
ORDER BY count DESC, status;
