-- Makes the count of an outcome, and its days at risk. Both are NULL in a stay that is not at risk.
--
-- Example: two events in a window from day 3 to day 9 give 2 and 7.
CASE WHEN {outcome}.passed = 3 THEN {outcome}.events END AS {count},
    CASE WHEN {outcome}.passed = 3 THEN {outcome}.risk_end END AS {exposure}
