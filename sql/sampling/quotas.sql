-- Works out how many records each stratum draws in each period: its size times its multiplier. One
-- row is a stratum in a period, with that quota. Its `rate` is not an event rate, but the mean
-- number of times that draw_poisson.sql draws each record. Reads sampled_cells and multipliers.
-- Where patients are resampled whole, "record" means patient here and in the files that draw.
--
-- Example: a ward with 100 records in a 4-month extract has a quota of 300 for a 12-month period.
-- The power of two near the square root of 300 is 16, so its rate is 3 * (1 - 1/16), and the
-- Poisson counts will add up to about 281.
CREATE TABLE quotas AS
WITH
sizes AS (
    SELECT stratum, sum(units) AS records FROM sampled_cells GROUP BY stratum
),
sized AS (
    SELECT
        period,
        stratum,
        numerator / denominator AS multiplier,
        -- Whole numbers throughout: in floating point, 1.15 * 10 falls short of 11.5.
        ((2 * records * numerator + denominator) // (2 * denominator))::BIGINT AS quota
    FROM sizes
    JOIN multipliers USING (stratum)
)
SELECT
    (row_number() OVER (ORDER BY period, stratum))::INTEGER AS quota_number,
    period,
    stratum,
    quota,
    -- Any rate gives the same distribution. This one falls short of the quota by about one
    -- standard deviation, which balances redraws against top-up draws. The shortfall is a power
    -- of two so that strata share their Poisson tables.
    multiplier * (1 - 1 / (1 << (length(bin(quota)) // 2))) AS rate
FROM sized
WHERE quota > 0;
