-- Makes the time and the event of an outcome. Both are 0 in a stay that is not at risk of it.
--
-- Example: a first event on the second day of the window gives 2 and 1.
CASE WHEN {outcome}.passed = 3 THEN {outcome}.time ELSE 0 END AS {time},
    CASE WHEN {outcome}.passed = 3 AND {outcome}.events > 0 THEN 1 ELSE 0 END AS {event}
