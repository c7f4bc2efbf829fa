-- Counts what the run $run_id holds, as a run from which rows were deleted cannot be resumed. It
-- gives one row: the number of fits, and of replicates whose weights are stored.
--
-- Example: 100 replicates of 4 scenarios give (400, 0), or (400, 100) with --keep-weights.
SELECT
    (SELECT count(*) FROM fits WHERE run_id = $run_id) AS fits,
    (SELECT count(DISTINCT replicate) FROM weights WHERE run_id = $run_id) AS weighted_replicates;
