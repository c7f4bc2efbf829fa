-- Keeps, for each pending sample, its first attempt that does not overshoot its quota, if there is
-- one. That depends on the totals alone, so the counts stay multinomial. Reads pending and
-- poisson_counts. Takes the $first and $last attempt that were just made.
--
-- Example: for a quota of 300, if attempt 1 drew 304 records and attempt 2 drew 282, attempt 2 is
-- accepted, with short = 18.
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
