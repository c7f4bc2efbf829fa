-- Reads pending, streams and the Poisson ladders. Takes the number of this $attempt.
-- Adds one row for each part of a cell of each pending sample: an independent Poisson count.
-- Given their total, such counts are multinomial.
INSERT INTO poisson_counts
WITH
samples AS (
    SELECT replicate, period, stratum, splitmix(stream, pair(period, $attempt)) AS stream
    FROM pending
    JOIN streams USING (replicate)
    WHERE purpose = 'poisson'
),
draws AS (
    SELECT replicate, period, stratum, cell, ladder, slots, uniform(stream, unit) AS u
    FROM samples
    JOIN poisson_parts USING (period, stratum)
)
SELECT replicate, period, stratum, $attempt, cell, value
FROM draws
JOIN poisson_steps ON slot = slot_of(ladder, slots, u) AND u >= low AND u < high;
