-- Finds drift that was measured on the same records, so that a run with no placebo trial of its own
-- can be reported with one. One row is an outcome in a measurement that had a placebo trial, on
-- records with this $fingerprint, the latest first.
--
-- Example: checks 1, 2 and 3 each measured one outcome on these records, and 2 had no placebo
-- trial. The rows are those of 3 and 1.
SELECT *
FROM drift
WHERE extract_fingerprint = $fingerprint AND check_id IN (SELECT check_id FROM placebo)
ORDER BY check_id DESC;
