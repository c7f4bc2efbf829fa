-- Reads the records of {table} that meet {condition}.
-- One row is a combination of the study's {columns}, with the number of records that have it.
SELECT *, count(*) AS records
FROM (SELECT {columns} FROM {table} WHERE {condition})
GROUP BY ALL;
