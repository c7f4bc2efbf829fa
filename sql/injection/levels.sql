-- Tabulates, once for each core, the distributions of each ordinal outcome that effects start from:
-- one for each band of each hospital. A rate shift starts from the whole hospital's, whose band is
-- -1. Reads given_levels.
--
-- Example: a hospital with 20, 50 and 30 stays at the levels 0, 1 and 2 has the steps [0, 0.2),
-- [0.2, 0.7) and [0.7, 1).

-- The quantile that a `share` of records lies below, once the odds of lying above it are
-- multiplied. With odds of 2, a share of a half becomes a third.
CREATE MACRO share_below(share, odds) AS share / (share + odds * (1 - share));

-- One row is a level of an outcome in a band of a hospital.
CREATE TABLE level_masses AS
SELECT
    outcome, cluster, band, y AS value,
    (dense_rank() OVER (ORDER BY outcome, cluster, band))::INTEGER AS cdf_table,
    slots_for(2 * count(*) OVER own) AS slots,
    ceil(share * 1099511627776)::BIGINT AS mass
FROM given_levels
WINDOW own AS (PARTITION BY outcome, cluster, band);

-- One row is a step of a band's CDF table (see random/cdf_tables.sql).
CREATE TABLE level_steps AS FROM steps_of('level_masses');

-- One row is a level in a band again, with the quantiles from `low` to `high` that it spans.
CREATE TABLE levels AS
SELECT DISTINCT outcome, cluster, band, value::DOUBLE AS y, cdf_table, slots, low, high
FROM level_masses
JOIN (SELECT slot >> 32 AS cdf_table, value, low, high FROM level_steps) USING (cdf_table, value);
