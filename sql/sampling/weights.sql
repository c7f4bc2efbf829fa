-- Finishes the resample. One row is a cell of a trial cluster in a period, with the number of times
-- that its records were drawn: its accepted Poisson count, plus its share of the single draws that
-- bring the stratum up to its quota. A cell that was not drawn has no row. Reads samples, accepted,
-- poisson_counts and the strata's CDF tables.
--
-- Example: counts of 208 and 74 are 18 short of 300. If 13 of the 18 single draws fall in the first
-- cell, the weights are 221 and 79.
CREATE OR REPLACE TABLE weights AS
WITH
short_samples AS MATERIALIZED (
    SELECT
        sample, index_offset, stratum, slots, short,
        splitmix(top_up_stream, pair(period, stratum)) AS stream
    FROM accepted
    JOIN samples USING (sample)
),
numbered AS (
    SELECT sample, index_offset, stratum, slots, stream, unnest(range(short)) AS draw
    FROM short_samples
),
draws AS (
    SELECT sample, index_offset, stratum, slots, uniform(stream, draw) AS u
    FROM numbered
),
counts AS (
    SELECT sample, index_offset + value AS weight_index, 1 AS weight
    FROM draws
    JOIN stratum_steps ON slot = slot_of(stratum, slots, u) AND u >= low AND u < high
    UNION ALL
    SELECT sample, weight_index, if(own.attempt = accepted.attempt, weight, 0)
    FROM poisson_counts AS own
    JOIN accepted USING (sample)  -- On one number, which DuckDB finds by position.
)
SELECT replicate, trial_cluster, period, weight_index - index_offset AS cell, weight_index, weight
FROM (SELECT sample, weight_index, sum(weight)::INTEGER AS weight FROM counts GROUP BY ALL)
JOIN samples USING (sample)
WHERE weight > 0;

DROP TABLE poisson_counts;
