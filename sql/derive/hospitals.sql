-- Gives each row of the table of hospitals its key, in the form that the stays have it.
--
-- Example: the key '007' becomes '7', and so finds the stays of hospital 7.
CREATE OR REPLACE TEMP VIEW derive_hospitals AS SELECT {key} AS derive_row, * FROM {hospitals};
