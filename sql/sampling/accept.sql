-- Reads pending and poisson_counts. Takes the $first and $last attempt that were just made.
-- Adds one row for each pending sample, with the first of those whose counts do not overshoot its
-- quota, if any. That depends on the totals alone, so the counts stay multinomial.
INSERT INTO accepted
WITH
totals AS (
    SELECT sample, attempt, sum(weight) AS drawn
    FROM poisson_counts
    WHERE attempt >= $first
    GROUP BY ALL
),
attempts AS (
    SELECT sample, attempt, quota - coalesce(drawn, 0) AS short
    FROM pending
    CROSS JOIN generate_series($first, $last) AS attempts (attempt)
    LEFT JOIN totals USING (sample, attempt)
)
SELECT sample, min(attempt), arg_min(short, attempt)
FROM attempts
WHERE short >= 0
GROUP BY sample;
