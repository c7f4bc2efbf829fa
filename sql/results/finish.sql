-- Ends the run $run_id with a $status, and a $message if it went wrong. A Ctrl-C that comes just
-- after its end changes nothing.
UPDATE runs
SET status = $status, message = $message, finished_at = $finished_at
WHERE run_id = $run_id AND status = 'running';
