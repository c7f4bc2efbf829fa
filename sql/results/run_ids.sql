-- One row is a stored run.
SELECT run_id FROM runs ORDER BY run_id;
