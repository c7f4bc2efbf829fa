-- Adds the frame given_rows to a results {table}, as rows of the run $run_id.
INSERT INTO {table} BY NAME SELECT $run_id AS run_id, * FROM given_rows;
