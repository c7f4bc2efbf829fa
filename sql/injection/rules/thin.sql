-- Reads doses. Takes the survival or binary $outcomes to which it applies.
-- One row is a lot with an event, which a ratio below 1 removes with probability 1 - ratio.
INSERT INTO chances BY NAME
SELECT
    outcome, variant, lot, y, exposure,
    1 - ratio AS chance,
    0 AS new_y,
    spared_exposure AS new_exposure
FROM doses
WHERE list_contains($outcomes, outcome)
    AND y > 0 AND ratio < 1 AND exposure > effect_from AND exposure <= effect_until;
