-- Makes the frame given_rows the placebo trial of the run $run_id, under its drift's check_id.
DELETE FROM placebo WHERE run_id = $run_id;
INSERT INTO placebo BY NAME
SELECT $run_id AS run_id, (SELECT max(check_id) FROM drift WHERE run_id = $run_id) AS check_id, *
FROM given_rows;
