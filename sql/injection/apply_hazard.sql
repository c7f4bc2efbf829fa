-- Reads hit_copies and hazard_steps.
-- Adds one row to changes for the copies of a cell that come back with an event at the same time.
-- On the scale of the cumulative hazard, the wait for it is exponential, cut off at the copy's end.
INSERT INTO changes
WITH waits AS (
    SELECT *, hazard_from - ln(1 - u * chance) / extra_hazard AS hazard
    FROM hit_copies
    WHERE extra_hazard IS NOT NULL
)
SELECT waits.outcome, replicate, variant, member, period, cell, 1 AS y, least(time, exposure), count(*)
FROM waits
ASOF JOIN hazard_steps AS steps ON waits.outcome = steps.outcome AND hazard >= low
GROUP BY ALL;
