-- Finds the names and types of some {columns} of {table}, without reading a record. It also proves
-- that a user's expression is valid there. One row is a column.
--
-- Example: for an INTEGER column age, the columns age, age > 65 AS old give ('age', 'INTEGER') and
-- ('old', 'BOOLEAN').
SELECT column_name AS name, column_type AS type
FROM (DESCRIBE SELECT {columns} FROM {table});
