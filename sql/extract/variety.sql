-- Catches a column with far too many values, such as a patient id given as the cluster, before the
-- records are read into memory. Among the records of {table} that meet {condition}, it estimates
-- the distinct values of each of the study's {columns}, and then the distinct records. It gives one
-- row, and needs little memory however large the table is.
--
-- Example: the (hospital, event) records (A, 0), (A, 0) and (A, 1) give (1, 2, 2).
SELECT approx_count_distinct(COLUMNS(*)), approx_count_distinct(hash(*COLUMNS(*))) AS records
FROM (SELECT {columns} FROM {table} WHERE {condition});
