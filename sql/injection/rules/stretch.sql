-- Reads doses. Takes the continuous $outcomes to which it applies.
-- One row is a cell whose copies are all stretched about their cluster's mean, and shifted.
INSERT INTO moves BY NAME
WITH moved AS (
    SELECT *, y + (ratio - 1) * (y - rate) + shift AS exact
    FROM doses
    WHERE list_contains($outcomes, outcome) AND (ratio <> 1 OR shift <> 0)
)
SELECT
    outcome, variant, cell, y, exposure,
    1 AS chance,
    -- To 14 digits, so that 0.1 shifted by 0.2 ties with 0.3 in a rank test.
    round(exact, 14 - ceil(log10(greatest(abs(y), abs(exact), 1e-200)))::INTEGER) AS new_y,
    exposure AS new_exposure
FROM moved;
