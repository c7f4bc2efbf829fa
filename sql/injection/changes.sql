-- Reads hits, moves and streams.
-- An effect never rewrites the weights, which all scenarios share. It lists its changes to them.
-- One row is a number of copies of a cell that an injection adds with these values, or takes away
-- if the weight is negative. Every hit is taken away here, and put back if its new values are fixed.
CREATE OR REPLACE TABLE changes AS
WITH moved AS MATERIALIZED (
    FROM hits JOIN moves USING (outcome, variant, cell)
)
SELECT outcome, replicate, variant, period, cell, y, exposure, -copies AS weight
FROM moved
UNION ALL
SELECT outcome, replicate, variant, period, cell, new_y, new_exposure, copies
FROM moved
WHERE new_y IS NOT NULL;

-- One row is a hit whose new values are random, with a uniform to draw them by. A copy keeps its
-- uniform under every effect, so a larger effect changes it further.
CREATE OR REPLACE VIEW hit_copies AS
WITH numbered AS (
    SELECT
        * REPLACE (splitmix(splitmix(stream, pair(outcome, period)), unit) AS stream),
        unnest(range(copies)) AS copy
    FROM hits
    JOIN (FROM moves WHERE new_y IS NULL) USING (outcome, variant, cell)
    JOIN (FROM streams WHERE purpose = 'copies') USING (replicate)
)
SELECT *, uniform(stream, copy) AS u FROM numbered;
