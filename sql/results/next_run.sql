-- One row: the id for a new run. Rows left behind by a deleted run must never join a new one.
SELECT coalesce(max(run_id), 0) + 1
FROM (
    SELECT run_id FROM runs UNION ALL SELECT run_id FROM profile UNION ALL SELECT run_id FROM fits
    UNION ALL SELECT run_id FROM solve_points UNION ALL SELECT run_id FROM drift
);
