-- Hands over the resample of patients, by which an export or a custom analysis numbers them.
--
-- Example: the row (1, 0, 1, 12, 3) says that in replicate 1, the first hospital drew 3 patients
-- from patient cell 12 in period 1.
SELECT replicate, trial_cluster, period, cell AS patient_cell, weight FROM patient_weights;
