-- Reads pending and the Poisson ladders. Takes the $first and $last attempt to make.
-- Adds one row for each part of a cell in each attempt: an independent Poisson count.
-- Given their total, such counts are multinomial.
INSERT INTO poisson_counts
WITH
-- Otherwise the stream would be worked out again for every cell.
attempts AS MATERIALIZED (
    SELECT
        sample, attempt::INTEGER AS attempt, period, stratum, origin,
        splitmix(poisson_stream, pair(period, attempt)) AS stream
    FROM pending, generate_series($first, $last) AS attempts (attempt)
),
draws AS (
    SELECT sample, attempt, origin + cell AS place, ladder, slots, uniform(stream, unit) AS u
    FROM attempts
    JOIN poisson_parts USING (period, stratum)
)
SELECT sample, attempt, place, value
FROM draws
JOIN poisson_steps ON slot = slot_of(ladder, slots, u) AND u >= low AND u < high;
