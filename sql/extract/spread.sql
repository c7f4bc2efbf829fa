-- Tells `ehrpower init` whether a {column} of {table} can name the clusters, and whether it divides
-- the rows as an {other} column does. It gives one row: the numbers of rows, of those with a value,
-- of values, and of pairs of values.
--
-- Example: the (id, name) rows (1, A), (1, A) and (2, B) give 3 rows, 3 filled, 2 values, 2 pairs.
SELECT
    count(*) AS rows,
    count(own) AS filled,
    count(DISTINCT own) AS "values",
    count(DISTINCT (own, other)) FILTER (own IS NOT NULL AND other IS NOT NULL) AS pairs
FROM (SELECT {column} AS own, {other} AS other FROM {table});
