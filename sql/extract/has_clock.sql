-- Reads some date or timestamp {columns} of {table}. One row: whether each has a time of day.
SELECT bool_or(CAST(CAST(COLUMNS(*) AS TIMESTAMP) AS TIME) <> TIME '00:00')
FROM (SELECT {columns} FROM {table});
