-- Picks the id of a new run. It gives one row. Other tables are searched as well as runs, so that
-- rows left behind by a deleted run never join a new one.
--
-- Example: if runs holds only run 1, but fits still has rows of run 2, it is 3.
SELECT coalesce(max(run_id), 0) + 1
FROM (
    SELECT run_id FROM runs UNION ALL SELECT run_id FROM profile UNION ALL SELECT run_id FROM fits
    UNION ALL SELECT run_id FROM solve_points UNION ALL SELECT run_id FROM drift
);
