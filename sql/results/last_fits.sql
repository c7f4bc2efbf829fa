-- Reads the last fits of the run $run_id, from the replicate $first on. Before a run is resumed,
-- those replicates are fitted again, to check that a custom analysis still gives the same answers.
--
-- Example: in a run of 100 replicates and one scenario, a first of 99 gives 2 rows.
SELECT * FROM fits WHERE run_id = $run_id AND replicate >= $first;
