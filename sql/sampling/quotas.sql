-- Reads cells and multipliers.
-- One row is a stratum in a period: how many records it draws, and the Poisson rate per record.
CREATE TABLE quotas AS
WITH
sizes AS (
    SELECT stratum, sum(records) AS records FROM cells GROUP BY stratum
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
    period,
    stratum,
    quota,
    -- Any rate gives the same distribution. This one falls short of the quota by about one
    -- standard deviation, which balances redraws against top-up draws. The shortfall is a power
    -- of two so that strata share their Poisson tables.
    multiplier * (1 - 1 / (1 << (length(bin(quota)) // 2))) AS rate
FROM sized
WHERE quota > 0;
