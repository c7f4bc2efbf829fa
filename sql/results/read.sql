-- Reads what the run $run_id stored in a results {table}.
--
-- Example: for power, a run with one outcome, one analysis and four effects gives 4 rows.
SELECT * FROM {table} WHERE run_id = $run_id;
