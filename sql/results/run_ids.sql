-- Lists the stored runs in order, so that a command can take the latest, or say which there are.
--
-- Example: if run 2 of three was deleted, the rows are 1 and 3.
SELECT run_id FROM runs ORDER BY run_id;
