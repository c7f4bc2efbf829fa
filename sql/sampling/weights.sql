-- Reads accepted, poisson_counts, streams and the stratum ladders.
-- One row is a cell in a period of a replicate, with the number of times its records were drawn:
-- its accepted Poisson count, plus its share of the single draws that bring the stratum up to its
-- quota. Cells that were not drawn have no row.
CREATE OR REPLACE TABLE weights AS
WITH
samples AS (
    SELECT replicate, period, stratum, slots, short, splitmix(stream, pair(period, stratum)) AS stream
    FROM accepted
    JOIN streams USING (replicate)
    JOIN strata USING (stratum)
    WHERE purpose = 'top-up'
),
numbered AS (
    SELECT replicate, period, stratum, slots, stream, unnest(range(short)) AS draw
    FROM samples
),
draws AS (
    SELECT replicate, period, stratum, slots, uniform(stream, draw) AS u
    FROM numbered
),
counts AS (
    SELECT replicate, period, value AS cell, 1 AS weight
    FROM draws
    JOIN stratum_steps ON slot = slot_of(stratum, slots, u) AND u >= low AND u < high
    UNION ALL
    SELECT replicate, period, cell, weight
    FROM poisson_counts
    SEMI JOIN accepted USING (replicate, period, stratum, attempt)
    WHERE weight > 0
)
SELECT replicate, period, cell, sum(weight)::INTEGER AS weight
FROM counts
GROUP BY ALL;
