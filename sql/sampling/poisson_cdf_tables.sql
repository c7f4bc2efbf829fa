-- Prepares the CDF tables (see random/cdf_tables.sql) from which each cell's Poisson count is
-- drawn. Poisson counts add up, so a large cell is drawn in parts, by its base-32 digits, and a few
-- hundred tables serve an extract of any size. One row of poisson_parts is a part of a cell in a
-- period, and one row of poisson_steps is a step of its table. Reads sampled_cells and quotas.
--
-- Example: a cell of 1,100 records has parts of 1,024, 64 and 12. If each record is drawn twice on
-- average, its count is the sum of Poisson counts with means 2,048, 128 and 24.
CREATE TABLE poisson_parts AS
WITH parts AS (
    SELECT stratum, cell, digit, units & (31::BIGINT << (5 * digit)) AS records
    FROM sampled_cells, range(7) AS digits (digit)
)
SELECT
    period,
    stratum,
    cell,
    pair(cell, digit) AS unit,
    rate * records AS mean,
    dense_rank() OVER (ORDER BY mean)::INTEGER AS cdf_table,
    slots_for(reach(mean)) AS slots
FROM parts
JOIN quotas USING (stratum)
WHERE records > 0 AND rate > 0
ORDER BY period, unit;

CREATE TABLE poisson_steps AS
WITH
counts AS (
    SELECT
        cdf_table, slots, mean,
        unnest(range(greatest(mean - reach(mean), 0)::BIGINT, (mean + reach(mean))::BIGINT)) AS value
    FROM (SELECT DISTINCT cdf_table, slots, mean FROM poisson_parts)
),
poisson_masses AS (
    SELECT cdf_table, slots, value, mass_of(log_poisson(value, mean)) AS mass
    FROM counts
)
FROM steps_of('poisson_masses');
