-- Draws most of each sample at once, as an independent Poisson count for each part of each cell.
-- Given their total, such counts are multinomial, just as if the records were drawn one by one with
-- replacement. Reads samples and the Poisson guide tables. One row of given_tries is a numbered
-- `try`, which is an `attempt` at a `sample`. The first that does not overshoot its quota is kept.
-- Where `beyond` is not negative, settle.sql adds to the weight.
--
-- Example: for a quota of 300, cells of 75 and 25 records might draw 208 and 74, which is 18 short.
WITH
-- Otherwise the stream would be worked out again for every cell.
tries AS MATERIALIZED (
    SELECT try, quota_number, index_offset, splitmix(poisson_stream, pair(period, attempt)) AS stream
    FROM given_tries
    JOIN samples USING (sample)
),
draws AS (
    SELECT try, index_offset + cell AS weight_index, first_slot, shift, random_bits(stream, jump) AS bits
    FROM poisson_parts
    JOIN tries USING (quota_number)
)
SELECT try, weight_index, value + (bits >= edge)::INTEGER AS weight, slot, bits - sure_below AS beyond
FROM draws
JOIN poisson_guide ON slot = first_slot + (bits >> shift);
