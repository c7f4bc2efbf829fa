-- Reads rows in a form that shows only which of their values are equal. One row is a row of {table}
-- that meets {condition}, in the table's order. It has its {cluster}, the month and the day of its
-- {date}, and the {hashes} of some columns.
--
-- Example: two identical stays give two identical rows.
SELECT
    CAST({cluster} AS VARCHAR) AS cluster,
    year({date}) * 100 + month({date}) AS month,
    year({date}) * 1000 + dayofyear({date}) AS day,
    {hashes}
FROM {table}
WHERE {condition};
