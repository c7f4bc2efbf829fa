-- Checks a column that counts records or events, where hospitals share counts in place of records.
-- Among the rows of {table} that meet {condition} and have a {weight} other than 0, it counts those
-- whose {value} is missing, negative, not whole, or more than their {most}. It gives one row.
--
-- Example: the values 3, -1, 2.5 and NULL, each with a most of 2, give 1 missing, 1 negative,
-- 1 fractional and 2 excessive.
SELECT
    count(*) FILTER (value IS NULL) AS missing,
    -- Where there are small counts but no zeros, an empty count may be 0.
    count(*) FILTER (value = 0) AS zero,
    count(*) FILTER (value IN (1, 2)) AS small,
    count(*) FILTER (value < 0) AS negative,
    count(*) FILTER (value <> floor(value)) AS fractional,
    count(*) FILTER (value > most) AS excessive,
    coalesce(sum(value * stands_for), 0) AS total
FROM (
    SELECT nullif(({value})::DOUBLE, 'nan') AS value, {most} AS most, {weight} AS stands_for
    FROM {table}
    WHERE {condition}
)
WHERE stands_for <> 0;
