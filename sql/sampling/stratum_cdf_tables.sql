-- Prepares a guide table for each stratum (see random/guide_tables.sql), from which top_up.sql
-- draws single records. One row of strata is a stratum, with its number of cells. A step in
-- stratum_guide is a cell's share of its stratum. Reads sampled_cells.
--
-- Example: a stratum with cells of 30 and 10 records has the steps [0, 0.75) and [0.75, 1).
CREATE TABLE strata AS
SELECT
    stratum, cluster, count(*) AS cells,
    -- Only a slot that is wider than the smallest cell can hold several edges.
    shift_for(least(4 * count(*), sum(units) / min(units))) AS shift,
    (sum(slot_count(shift)) OVER (ORDER BY stratum) - slot_count(shift))::BIGINT AS first_slot
FROM sampled_cells
GROUP BY stratum, cluster;

CREATE TABLE stratum_steps AS
WITH cell_masses AS (
    SELECT first_slot, shift, cell AS value, units AS mass
    FROM sampled_cells
    JOIN strata USING (stratum)
)
FROM exact_steps_of('cell_masses');

CREATE TABLE stratum_guide AS FROM guide_of('stratum_steps');
CREATE TABLE stratum_inside AS FROM inside_of('stratum_steps');
DROP TABLE stratum_steps;
