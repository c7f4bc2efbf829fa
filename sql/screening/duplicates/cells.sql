-- Counts the copies of each distinct row of a large {table} with coarse {columns}, where a sample
-- would hold too few of them. One row is a distinct row that meets {condition}, with its {cluster}
-- and the month and the day of its {date}.
--
-- Example: two identical rows of H01 on 5 January 2024 give ('H01', 202401, 2024005, 2).
SELECT
    CAST(own_cluster AS VARCHAR) AS cluster,
    year(own_date) * 100 + month(own_date) AS month,
    year(own_date) * 1000 + dayofyear(own_date) AS day,
    copies
FROM (
    SELECT any_value({cluster}) AS own_cluster, any_value({date}) AS own_date, count(*) AS copies
    FROM {table}
    WHERE {condition}
    GROUP BY hash({cluster}, {date}, {columns})
);
