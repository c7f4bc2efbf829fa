-- Gives the run $run_id its $study as it now stands, and makes way for its warnings.
UPDATE runs SET study = $study WHERE run_id = $run_id;
UPDATE drift SET study = $study WHERE run_id = $run_id;
DELETE FROM warnings WHERE run_id = $run_id;
