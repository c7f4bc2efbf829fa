-- Lists what each effect changes, so that the weights, which all effects share, are never
-- rewritten. One row is a number of copies of a cell that are added with these values, or taken
-- away if the weight is negative. Every hit is taken away here, and put back if its new values are
-- fixed. The files apply_*.sql put back the others. Reads hits.
--
-- Example: 2 prevented infections on day 4 of 9-day stays are a weight of -2 with y = 1 and
-- exposure = 4, and of +2 with y = 0 and exposure = 9.
SELECT outcome, replicate, variant, trial_cluster, period, cell, y, exposure, -copies AS weight
FROM hits
UNION ALL
SELECT outcome, replicate, variant, trial_cluster, period, cell, new_y, new_exposure, copies
FROM hits
WHERE new_y IS NOT NULL
