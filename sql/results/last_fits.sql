-- Reads fits. One row is a test of the run $run_id, in a replicate from the $first on.
SELECT * FROM fits WHERE run_id = $run_id AND replicate >= $first;
