-- Reads cells and quotas.
-- One row of poisson_parts is a part of a cell in a period, with the ladder of its Poisson count.
-- One row of poisson_steps is a step of such a ladder (see random/ladders.sql).
--
-- Poisson counts add up, so a cell of 1,100 records can be drawn as its base-32 digits:
-- 1,024 + 64 + 12. A few hundred ladders then serve an extract of any size.
CREATE TABLE poisson_parts AS
WITH parts AS (
    SELECT stratum, cell, place, records & (31::BIGINT << (5 * place)) AS records
    FROM cells, range(7) AS places (place)
)
SELECT
    period,
    stratum,
    cell,
    pair(cell, place) AS unit,
    rate * records AS mean,
    dense_rank() OVER (ORDER BY mean)::INTEGER AS ladder,
    slots_for(reach(mean)) AS slots
FROM parts
JOIN quotas USING (stratum)
WHERE records > 0 AND rate > 0
ORDER BY period, unit;

CREATE TABLE poisson_steps AS
WITH
counts AS (
    SELECT
        ladder, slots, mean,
        unnest(range(greatest(mean - reach(mean), 0)::BIGINT, (mean + reach(mean))::BIGINT)) AS value
    FROM (SELECT DISTINCT ladder, slots, mean FROM poisson_parts)
),
poisson_masses AS (
    SELECT ladder, slots, value, mass_of(log_poisson(value, mean)) AS mass
    FROM counts
)
FROM steps_of('poisson_masses');
