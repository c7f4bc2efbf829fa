-- Reads odds_doses. Takes the binary $outcomes to which it applies.
-- One row is a cell whose copies are drawn afresh, at the proportion whose odds are `ratio` times
-- its cluster's. A copy changes if its new value is not its old one.
INSERT INTO moves BY NAME
SELECT
    outcome, variant, cell, y, exposure,
    CASE WHEN y = 0 THEN target ELSE 1 - target END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM odds_doses
WHERE list_contains($outcomes, outcome);
