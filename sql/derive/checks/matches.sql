-- Finds whether the ids of two tables have anything in common. It gives one row: how many rows of
-- {table} have a {key}, and how many of those are among the {others} of the table of {stays}.
--
-- Example: the patients 'A1' and 'A2' against stays of the patients '1' and '2' give (2, 0).
SELECT
    count(own_key) AS given,
    count(*) FILTER (own_key IN (SELECT {others} FROM {stays})) AS matched
FROM (SELECT {key} AS own_key FROM {table});
