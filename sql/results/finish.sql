-- Ends the run $run_id at $finished_at, with a $status, and a $message if it went wrong. Only a
-- running run is changed, so a Ctrl-C that comes just after its end does no harm.
--
-- Example: 'complete' ends a running run. If 'interrupted' follows, the run stays complete.
UPDATE runs
SET status = $status, message = $message, finished_at = $finished_at
WHERE run_id = $run_id AND status = 'running';
