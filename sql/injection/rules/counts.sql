-- Reads doses. Takes the count $outcomes to which it applies.
-- Below a ratio of 1, a copy loses Binomial(y, 1 - ratio) events. Above it, a copy gains a Poisson
-- number, at the rise in its cluster's rate over its own exposure.
-- One row is a lot whose count can change, with the `mean` size of the change.
INSERT INTO chances BY NAME
SELECT
    outcome, variant, lot, y, exposure,
    greatest(1 - ratio, 0) AS loss,
    if(loss > 0, y * loss, (target - rate) * exposure) AS mean,
    1 - if(loss > 0, pow(1 - loss, y), exp(-mean)) AS chance
FROM doses
WHERE list_contains($outcomes, outcome) AND ratio <> 1 AND chance > 0;
