-- Finishes the resample, by drawing single records until each sample has its quota. One row is a
-- record, which adds 1 to the weight of its cell. Reads samples and the strata's guide tables. One
-- row of given_shortfalls is a `sample` whose Poisson counts were `short` of its quota. Where
-- `beyond` is not negative, settle.sql adds to the weight_index.
--
-- Example: counts of 208 and 74 are 18 short of 300. If 13 of the 18 single draws fall in the first
-- cell, the weights are 221 and 79.
WITH
short_samples AS MATERIALIZED (
    SELECT
        index_offset, first_slot, shift, short,
        splitmix(top_up_stream, pair(period, stratum)) AS stream
    FROM given_shortfalls
    JOIN samples USING (sample)
),
numbered AS (
    SELECT index_offset, first_slot, shift, stream, unnest(range(short)) AS draw
    FROM short_samples
),
draws AS (
    SELECT index_offset, first_slot, shift, random_bits(stream, jump_to(draw)) AS bits
    FROM numbered
)
SELECT
    index_offset + value + (bits >= edge)::INTEGER AS weight_index, slot, bits - sure_below AS beyond
FROM draws
JOIN stratum_guide ON slot = first_slot + (bits >> shift);
