-- Reads hits.
-- Injection never rewrites the weights, which all scenarios share. It lists its changes to them.
-- One row is a number of copies of a cell that it adds with these values, or takes away if the
-- weight is negative. Every hit is taken away here, and put back if its new values are fixed.
CREATE OR REPLACE TABLE changes AS
SELECT outcome, lot.replicate, variant, lot.member, lot.period, lot.cell, y, exposure, -copies::INTEGER AS weight
FROM hits
UNION ALL
SELECT outcome, lot.replicate, variant, lot.member, lot.period, lot.cell, new_y, new_exposure, copies::INTEGER
FROM hits
WHERE new_y IS NOT NULL;

-- One row is a hit whose new values are random, with a uniform to draw them by. A copy keeps its
-- uniform under every effect, so a larger effect changes it further.
CREATE OR REPLACE VIEW hit_copies AS
WITH streamed AS MATERIALIZED (
    SELECT
        * EXCLUDE (lot), lot.replicate, lot.member, lot.period, lot.cell,
        splitmix(lot.copy_stream, unit) AS stream
    FROM hits
    WHERE new_y IS NULL
)
SELECT *, uniform(stream, copy) AS u FROM (SELECT *, unnest(range(copies)) AS copy FROM streamed);
