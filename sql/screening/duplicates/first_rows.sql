-- Reads the first rows of {table} as text, to tell what kind of column each is. They are never
-- shown.
--
-- Example: a row of 7 and DATE '2024-01-05' gives ('7', '2024-01-05').
SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (FROM {table} LIMIT 1000);
