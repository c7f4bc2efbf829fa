-- Reads pending and poisson_counts. Takes the number of this $attempt.
-- Adds one row for each pending sample whose counts do not overshoot its quota. Whether a sample
-- is accepted depends on its total alone, so its counts stay multinomial.
INSERT INTO accepted
WITH totals AS (
    SELECT sample, sum(weight) AS drawn
    FROM poisson_counts
    WHERE attempt = $attempt
    GROUP BY ALL
)
SELECT sample, $attempt, quota - coalesce(drawn, 0) AS short
FROM pending
LEFT JOIN totals USING (sample)
WHERE short >= 0;

CREATE OR REPLACE TABLE pending AS
FROM pending
ANTI JOIN (FROM accepted WHERE attempt = $attempt) USING (sample);

-- One row: how many samples need another attempt.
SELECT count(*) FROM pending;
