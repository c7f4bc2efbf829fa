-- Turns a resample of patients into the weights of their records, so that everything after it is
-- the same as when records are drawn. A cell's weight is the sum of its rows. Reads
-- patient_records. One row of given_patients is a patient cell that was drawn `weight` times, with
-- the index_offset of its records' cells.
--
-- Example: 3 drawn patients who each have 2 records of a cell, and 1 who has 1, give it rows of 6
-- and 1, and so a weight of 7.
SELECT index_offset + cell AS weight_index, (weight * copies)::INTEGER AS weight
FROM given_patients
JOIN patient_records USING (patient_cell);
