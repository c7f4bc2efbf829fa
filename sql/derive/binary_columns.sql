-- Makes the 0/1 flag of an outcome. It is NULL in a stay that is not at risk of it.
--
-- Example: two events in the window give 1.
CASE WHEN {outcome}.passed = 3 THEN CAST({outcome}.events > 0 AS INTEGER) END AS {flag}
