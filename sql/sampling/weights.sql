-- Reads samples, accepted, poisson_counts and the stratum ladders.
-- One row is a cell of a member in a period, with the number of times its records were drawn: its
-- accepted Poisson count, plus its share of the single draws that bring the stratum up to its
-- quota. Cells that were not drawn have no row.
CREATE OR REPLACE TABLE weights AS
WITH
short_samples AS MATERIALIZED (
    SELECT sample, origin, stratum, slots, short, splitmix(top_up_stream, pair(period, stratum)) AS stream
    FROM accepted
    JOIN samples USING (sample)
),
numbered AS (
    SELECT sample, origin, stratum, slots, stream, unnest(range(short)) AS draw
    FROM short_samples
),
draws AS (
    SELECT sample, origin, stratum, slots, uniform(stream, draw) AS u
    FROM numbered
),
counts AS (
    SELECT sample, origin + value AS place, 1 AS weight
    FROM draws
    JOIN stratum_steps ON slot = slot_of(stratum, slots, u) AND u >= low AND u < high
    UNION ALL
    SELECT sample, place, if(own.attempt = accepted.attempt, weight, 0)
    FROM poisson_counts AS own
    JOIN accepted USING (sample)  -- On one number, which DuckDB finds by position.
)
SELECT replicate, member, period, place - origin AS cell, place, weight
FROM (SELECT sample, place, sum(weight)::INTEGER AS weight FROM counts GROUP BY ALL)
JOIN samples USING (sample)
WHERE weight > 0;

DROP TABLE poisson_counts;
