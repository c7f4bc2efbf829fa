-- Picks the id of a new measurement of drift. It gives one row: one more than the highest id in
-- any table that holds such measurements.
--
-- Example: with no measurements it is 1, and after the ids 1 and 4 it is 5.
SELECT coalesce(max(check_id), 0) + 1
FROM (
    SELECT check_id FROM drift
    UNION ALL SELECT check_id FROM placebo
    UNION ALL SELECT check_id FROM measured_drift
);
