-- Puts back each stay that gained an event, with the time of that event. On the scale of the
-- cumulative hazard, the wait for it is exponential, cut off at the stay's own end. Reads
-- hit_copies and hazard_steps.
--
-- Example: a 9-day stay whose wait ends at a cumulative hazard of 0.015 comes back with an event on
-- the day when the pooled hazard passes 0.015.
WITH waits AS (
    SELECT *, hazard_from - ln(1 - u * chance) / extra_hazard AS hazard
    FROM hit_copies
    WHERE extra_hazard IS NOT NULL
)
SELECT
    waits.outcome, replicate, variant, trial_cluster, period, cell,
    1 AS y, least(time, exposure) AS exposure, count(*) AS weight
FROM waits
ASOF JOIN hazard_steps AS steps ON waits.outcome = steps.outcome AND hazard >= low
GROUP BY ALL;
