-- Reads fits and weights. One row: how much of each the run $run_id holds.
SELECT
    (SELECT count(*) FROM fits WHERE run_id = $run_id) AS fits,
    (SELECT count(DISTINCT replicate) FROM weights WHERE run_id = $run_id) AS weighted_replicates;
