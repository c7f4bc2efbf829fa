-- Reads cells.
-- One row of strata is a stratum, which is also the number of its ladder.
-- One row of stratum_steps is a step (see random/ladders.sql): a cell's share of its stratum.
CREATE TABLE strata AS
SELECT stratum, cluster, count(*) AS cells, slots_for(2 * count(*)) AS slots
FROM cells
GROUP BY ALL;

CREATE TABLE stratum_steps AS
WITH cell_masses AS (
    SELECT stratum AS ladder, slots, cell AS value, records AS mass
    FROM cells
    JOIN strata USING (stratum)
)
FROM steps_of('cell_masses');
