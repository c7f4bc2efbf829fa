-- Reads sized_outcomes. Takes an $outcome. One row is a cell, with one record's y and size.
SELECT cluster, stratum, records, y, size FROM sized_outcomes WHERE outcome = $outcome ORDER BY cell;
