-- Lists the labels, to find the run that a user names by one. One row is a run that has a label,
-- the earliest first.
--
-- Example: if run 1 has no label and run 2 has 'wedge', the only row is (2, 'wedge').
SELECT run_id, label FROM runs WHERE label IS NOT NULL ORDER BY run_id;
