-- Reads odds_doses. Takes the binary $outcomes to which it applies.
-- One row is a cell that can flip, to take its cluster's proportion to the one whose odds are
-- `ratio` times as large. A larger ratio only adds events, and a smaller one only removes them.
INSERT INTO moves BY NAME
SELECT
    outcome, variant, cell, y, exposure,
    CASE WHEN y = 0 THEN (target - rate) / (1 - rate) ELSE 1 - target / rate END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM odds_doses
WHERE list_contains($outcomes, outcome) AND ((y = 0 AND ratio > 1) OR (y = 1 AND ratio < 1));
