-- Draws most of each sample at once, as an independent Poisson count for each part of each cell.
-- Given their total, such counts are multinomial, just as if the records were drawn one by one with
-- replacement. Reads pending and the Poisson CDF tables. Takes the $first and $last attempt to
-- make.
--
-- Example: for a quota of 300, cells of 75 and 25 records might draw 208 and 74, which is 18 short.
INSERT INTO poisson_counts
WITH
-- Otherwise the stream would be worked out again for every cell.
attempts AS MATERIALIZED (
    SELECT
        sample, attempt::INTEGER AS attempt, period, stratum, index_offset,
        splitmix(poisson_stream, pair(period, attempt)) AS stream
    FROM pending, generate_series($first, $last) AS attempts (attempt)
),
draws AS (
    SELECT
        sample, attempt, index_offset + cell AS weight_index, cdf_table, slots,
        uniform(stream, unit) AS u
    FROM attempts
    JOIN poisson_parts USING (period, stratum)
)
SELECT sample, attempt, weight_index, value
FROM draws
JOIN poisson_steps ON slot = slot_of(cdf_table, slots, u) AND u >= low AND u < high;
