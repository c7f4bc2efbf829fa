-- Reads the batch's weights, changes and arms. Takes an $outcome and one $variant of its effect.
-- One row is one sampled record after injection. Only here are copies ever made.
WITH
parts AS (
    SELECT replicate, period, cell, y, exposure, weight
    FROM weights
    JOIN cell_outcomes USING (cell)
    WHERE outcome = $outcome
    UNION ALL
    SELECT replicate, period, cell, y, exposure, weight
    FROM changes
    WHERE outcome = $outcome AND variant = $variant
),
injected AS (
    SELECT replicate, period, cell, y, exposure, sum(weight)::BIGINT AS weight
    FROM parts
    GROUP BY ALL
)
SELECT replicate, period, cell, y, exposure, arm, treated::INTEGER AS treated
FROM injected
JOIN cells USING (cell)
JOIN arms USING (replicate, cluster)
JOIN schedule USING (arm, period),
LATERAL (SELECT unnest(range(weight)))
ORDER BY replicate, period, cell, y, exposure;
