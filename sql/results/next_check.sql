-- One row: the id for a new measurement of drift.
SELECT coalesce(max(check_id), 0) + 1
FROM (SELECT check_id FROM drift UNION ALL SELECT check_id FROM placebo);
