-- Gives what is needed to estimate how hospitals' true rates vary. One row is a cell, with one
-- record's y and size, which are the numerator and denominator of a rate. Reads cells and
-- cell_outcomes. Takes an $outcome.
--
-- Example: 12 records that each had 1 fall in 5 days have records = 12, y = 1 and size = 5.
SELECT cluster, stratum, profile, records, planned, y, size
FROM cell_outcomes
JOIN cells USING (cell)
WHERE outcome = $outcome
ORDER BY cell;
