-- Lists what each effect changes, so that the weights, which all effects share, are never
-- rewritten. One row is a number of copies of a cell that are added with these values, or taken
-- away if the weight is negative. Every hit is taken away here, and put back if its new values are
-- fixed. Reads hits.
--
-- Example: 2 prevented infections on day 4 of 9-day stays are a weight of -2 with y = 1 and
-- exposure = 4, and of +2 with y = 0 and exposure = 9.
CREATE OR REPLACE TABLE changes AS
SELECT
    outcome, cell_copies.replicate, variant, cell_copies.trial_cluster, cell_copies.period,
    cell_copies.cell, y, exposure, -copies::INTEGER AS weight
FROM hits
UNION ALL
SELECT
    outcome, cell_copies.replicate, variant, cell_copies.trial_cluster, cell_copies.period,
    cell_copies.cell, new_y, new_exposure, copies::INTEGER
FROM hits
WHERE new_y IS NOT NULL;

-- One row is a hit whose new values are random, with a uniform to draw them by. A copy keeps its
-- uniform under every effect, so a larger effect changes it further.
CREATE OR REPLACE VIEW hit_copies AS
WITH streamed AS MATERIALIZED (
    SELECT
        * EXCLUDE (cell_copies), cell_copies.replicate, cell_copies.trial_cluster,
        cell_copies.period, cell_copies.cell,
        splitmix(cell_copies.copy_stream, unit) AS stream
    FROM hits
    WHERE new_y IS NULL
)
SELECT *, uniform(stream, copy) AS u FROM (SELECT *, unnest(range(copies)) AS copy FROM streamed);
