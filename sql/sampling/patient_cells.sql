-- Copies in, once for each core, what a patient brings with them. One row is a cell in which each
-- patient of a patient cell has this many `copies` of a record.
--
-- Example: patients who each had two 3-day stays in the ICU and one 5-day stay on a ward have two
-- rows, with 2 copies and with 1.
CREATE TABLE patient_records AS SELECT patient_cell, cell, copies FROM given_patient_records;
