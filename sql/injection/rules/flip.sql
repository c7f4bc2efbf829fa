-- Reads doses. Takes the binary $outcomes to which it applies.
-- One row is a lot that can flip, to take its cluster's proportion to the target. A higher target
-- only adds events, and a lower one only removes them.
INSERT INTO chances BY NAME
SELECT
    outcome, variant, lot, y, exposure,
    CASE WHEN y = 0 THEN (target - rate) / (1 - rate) ELSE 1 - target / rate END AS chance,
    1 - y AS new_y,
    exposure AS new_exposure
FROM doses
WHERE list_contains($outcomes, outcome) AND ratio <> 1 AND if(y = 0, target > rate, target < rate);
