-- Shows how a {column} of {table} is written, so that a refusal can offer a conversion that fits.
-- One row is a value as text, with its number of rows. Values that are not numbers come first, and
-- the commonest of those first. `numbers` counts the rows of all that are, beyond the limit too.
--
-- Example: the ages 70, 70 and '> 89' give ('> 89', 1, false, 2) and ('70', 2, true, 2).
SELECT *, coalesce(sum(rows) FILTER (is_number) OVER (), 0)::BIGINT AS numbers
FROM (
    SELECT value, count(*) AS rows, TRY_CAST(value AS DOUBLE) IS NOT NULL AS is_number
    FROM (SELECT trim(CAST({column} AS VARCHAR)) AS value FROM {table})
    WHERE value IS NOT NULL
    GROUP BY value
)
ORDER BY is_number, rows DESC, hash(value)
LIMIT 1000;
