-- Narrows a {condition} to the rows of {table} that share their {key} with another. Only those then
-- need a closer look, which in a large table saves most of the time and the memory.
--
-- Example: of rows whose csn is 7, 7 and 8, it keeps the first two.
({condition} AND hash({key}) IN (
    SELECT hash({key}) FROM {table} WHERE {condition} GROUP BY 1 HAVING count(*) > 1
))
