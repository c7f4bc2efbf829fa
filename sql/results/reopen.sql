-- Marks the run $run_id as running again, and clears the intervals that only its end can give.
UPDATE runs SET status = 'running', message = NULL, finished_at = NULL WHERE run_id = $run_id;
UPDATE power SET outer_low = NULL, outer_high = NULL WHERE run_id = $run_id;
