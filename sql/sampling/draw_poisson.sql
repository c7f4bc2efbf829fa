-- Reads pending and the Poisson ladders. Takes the number of this $attempt.
-- Adds one row for each part of a cell of each pending sample: an independent Poisson count.
-- Given their total, such counts are multinomial.
INSERT INTO poisson_counts
WITH
attempts AS (
    SELECT sample, period, stratum, splitmix(poisson_stream, pair(period, $attempt)) AS stream
    FROM pending
),
draws AS (
    SELECT sample, cell, ladder, slots, uniform(stream, unit) AS u
    FROM attempts
    JOIN poisson_parts USING (period, stratum)
)
SELECT sample, $attempt, cell, value
FROM draws
JOIN poisson_steps ON slot = slot_of(ladder, slots, u) AND u >= low AND u < high;
