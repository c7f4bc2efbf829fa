-- Reads the placebo trial of the measurement of drift $check_id. That trial has no effect, and uses
-- the two halves of the extract as its periods, so it shows each analysis's type I error under real
-- drift. One row is an outcome and an analysis.
--
-- Example: a measurement with one outcome and two analyses gives 2 rows.
SELECT * FROM placebo WHERE check_id = $check_id;
