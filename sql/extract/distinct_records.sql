-- Reads the records that a study uses, in the least space. Records that agree in all of the study's
-- {columns} are interchangeable, so only their number is kept. One row is a combination of values,
-- among the rows of {table} that meet {condition}. Each of those stands for {weight} records.
--
-- Example: the (hospital, event) records (A, 0), (A, 0) and (A, 1) give (A, 0, 2) and (A, 1, 1).
SELECT * EXCLUDE (stands_for), sum(stands_for)::BIGINT AS records
FROM (SELECT {columns}, {weight} AS stands_for FROM {table} WHERE {condition})
WHERE stands_for > 0
GROUP BY ALL;
