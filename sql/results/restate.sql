-- Stores the $study of the run $run_id as it stands, since resuming can change it. Its warnings and
-- findings are deleted, and the same transaction stores those that apply now. A run that an earlier
-- release began has thereby been screened.
--
-- Example: a run of 100 replicates is resumed to 200. Its study in runs and in drift says 200, and
-- it has no warnings or findings until the new ones are added.
UPDATE runs SET study = $study, is_screened = true WHERE run_id = $run_id;
UPDATE drift SET study = $study WHERE run_id = $run_id;
UPDATE measured_drift SET study = $study WHERE run_id = $run_id;
DELETE FROM warnings WHERE run_id = $run_id;
DELETE FROM findings WHERE run_id = $run_id;
