-- Prepares the guide tables (see random/guide_tables.sql) from which each cell's Poisson count is
-- drawn. Poisson counts add up, so a large cell is drawn in parts, by its base-32 digits, and a few
-- hundred tables serve an extract of any size. One row of poisson_parts is a part of a cell in a
-- period, and one row of poisson_guide is a slot of its table. Reads sampled_cells and quotas.
--
-- Example: a cell of 1,100 records has parts of 1,024, 64 and 12. If each record is drawn twice on
-- average, its count is the sum of Poisson counts with means 2,048, 128 and 24.
CREATE TABLE poisson_parts AS
WITH
parts AS (
    SELECT stratum, cell, digit, units & (31::BIGINT << (5 * digit)) AS records
    FROM sampled_cells, range(7) AS digits (digit)
    WHERE records > 0
),
means AS (
    SELECT quota_number, cell, jump_to(pair(cell, digit)) AS jump, rate * records AS mean
    FROM parts
    JOIN quotas USING (stratum)
    WHERE rate > 0
),
tables AS (
    SELECT
        mean,
        shift_for(if(mean < 8, 256, 2 * reach(mean))) AS shift,
        (sum(slot_count(shift)) OVER (ORDER BY mean) - slot_count(shift))::BIGINT AS first_slot
    FROM (SELECT DISTINCT mean FROM means)
)
FROM means JOIN tables USING (mean) ORDER BY quota_number, cell;

CREATE TABLE poisson_steps AS
WITH
counts AS (
    SELECT
        first_slot, shift, mean,
        unnest(range(greatest(mean - reach(mean), 0)::BIGINT, (mean + reach(mean))::BIGINT)) AS value
    FROM (SELECT DISTINCT first_slot, shift, mean FROM poisson_parts)
),
poisson_masses AS (
    SELECT first_slot, shift, value, mass_of(log_poisson(value, mean)) AS mass
    FROM counts
    WHERE mass > 0
)
FROM exact_steps_of('poisson_masses');

CREATE TABLE poisson_guide AS FROM guide_of('poisson_steps');
CREATE TABLE poisson_inside AS FROM inside_of('poisson_steps');
DROP TABLE poisson_steps;
