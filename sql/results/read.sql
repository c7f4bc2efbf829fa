-- Takes a results {table}. One row is one of its rows for the run $run_id.
SELECT * FROM {table} WHERE run_id = $run_id;
