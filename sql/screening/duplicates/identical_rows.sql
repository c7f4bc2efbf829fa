-- Counts the rows of {table} that meet {condition}, and those of them that repeat another in some
-- {columns}. It gives one row. `differ` is whether they differ, taking {every} column. `share` is
-- the repeats' share of the records, of which each row stands for {weight}.
--
-- Example: the rows A, A, A and B give 4 rows, 2 repeats and a share of 0.5.
SELECT
    sum(n)::BIGINT AS rows,
    sum(n - 1)::BIGINT AS repeats,
    bool_or(differ) AS differ,
    (sum(records * (n - 1) / n) / sum(records))::DOUBLE AS share
FROM (
    SELECT
        count(*) AS n,
        min(hash({every})) <> max(hash({every})) AS differ,
        sum({weight}) AS records
    FROM {table}
    WHERE {condition}
    GROUP BY hash({columns})
);
