-- Reads cells and cell_outcomes. Takes an $outcome. One row is a cell, with one record's y and size.
SELECT cluster, stratum, profile, records, planned, y, size
FROM cell_outcomes
JOIN cells USING (cell)
WHERE outcome = $outcome
ORDER BY cell;
