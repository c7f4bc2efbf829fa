-- Reads the records that a study uses, in the least space. Records that agree in all of the study's
-- {columns} are interchangeable, so only their number is kept. One row is a combination of values,
-- among the records of {table} that meet {condition}.
--
-- Example: the (hospital, event) records (A, 0), (A, 0) and (A, 1) give (A, 0, 2) and (A, 1, 1).
SELECT *, count(*) AS records
FROM (SELECT {columns} FROM {table} WHERE {condition})
GROUP BY ALL;
