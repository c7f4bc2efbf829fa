-- Counts the records in {table}, including those that a study leaves out. Each row stands for
-- {weight} of them. It gives one row. A weight that is no count was refused already, unless the
-- study leaves its row out, and then it counts for nothing.
--
-- Example: rows with the weights 20, 5 and -1 give 25.
SELECT coalesce(sum(stands_for), 0)::BIGINT
FROM (SELECT {weight} AS stands_for FROM {table})
WHERE stands_for BETWEEN 0 AND 1e12;
