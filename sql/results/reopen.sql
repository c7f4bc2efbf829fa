-- Marks the run $run_id as running again, when it is resumed. Its outer intervals and its power at
-- the upper end of drift are cleared, as only the end of a run can give them.
--
-- Example: an interrupted run becomes 'running', with no finished_at. Its power stays, and its
-- outer_low and outer_high are NULL.
UPDATE runs SET status = 'running', message = NULL, finished_at = NULL WHERE run_id = $run_id;
UPDATE power
SET outer_low = NULL, outer_high = NULL,
    upper_drift_power = NULL, upper_drift_low = NULL, upper_drift_high = NULL
WHERE run_id = $run_id;
