-- Reads the records of {table} that meet {condition}, in constant memory. One row: roughly how many
-- distinct values each of the study's {columns} has, and how many distinct `records` there are.
SELECT approx_count_distinct(COLUMNS(*)), approx_count_distinct(hash(*COLUMNS(*))) AS records
FROM (SELECT {columns} FROM {table} WHERE {condition});
