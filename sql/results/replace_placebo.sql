-- Stores given_rows as the placebo trial of the run $run_id, in place of any earlier one, as a
-- resumed run repeats that trial with more replicates. The rows take the check_id of the run's
-- measurement of drift.
--
-- Example: run 2 measured drift as check 5. Its placebo row of 100 replicates gives way to one of
-- 200, also with check_id 5.
DELETE FROM placebo WHERE run_id = $run_id;
INSERT INTO placebo BY NAME
SELECT $run_id AS run_id, (SELECT max(check_id) FROM drift WHERE run_id = $run_id) AS check_id, *
FROM given_rows;
