-- Takes {columns} of {table}. One row is a column's name and type. Reads no records.
SELECT column_name AS name, column_type AS type
FROM (DESCRIBE SELECT {columns} FROM {table});
