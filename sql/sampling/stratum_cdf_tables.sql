-- Prepares a CDF table for each stratum (see random/cdf_tables.sql), from which weights.sql draws
-- single records. One row of strata is a stratum, with its number of cells. A step in stratum_steps
-- is a cell's share of its stratum. Reads sampled_cells.
--
-- Example: a stratum with cells of 30 and 10 records has the steps [0, 0.75) and [0.75, 1).
CREATE TABLE strata AS
SELECT stratum, cluster, count(*) AS cells, slots_for(2 * count(*)) AS slots
FROM sampled_cells
GROUP BY ALL;

CREATE TABLE stratum_steps AS
WITH cell_masses AS (
    SELECT stratum AS cdf_table, slots, cell AS value, units AS mass
    FROM sampled_cells
    JOIN strata USING (stratum)
)
FROM steps_of('cell_masses');
