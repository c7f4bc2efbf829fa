-- Reads doses. Takes the binary $outcomes to which it applies.
-- One row is a lot whose copies are drawn afresh, at the proportion whose odds are `ratio` times
-- its cluster's. A copy changes if its new value is not its old one.
INSERT INTO chances BY NAME
SELECT
    outcome, variant, lot, y, exposure,
    CASE WHEN y = 0 THEN target ELSE 1 - target END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM doses
WHERE list_contains($outcomes, outcome) AND rate > 0 AND rate < 1;
