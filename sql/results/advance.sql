-- Records that the run $run_id has $replicates in all, and makes way for its new tallies.
UPDATE runs SET replicates = $replicates WHERE run_id = $run_id;
DELETE FROM power WHERE run_id = $run_id;
DELETE FROM comparisons WHERE run_id = $run_id;
