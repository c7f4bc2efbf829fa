-- Reads a {column} of csv_text. Takes the file's $delimiter.
-- One row: the type that holds all of its values. Whatever is in doubt stays text: numbers with
-- leading zeros or too many digits, and dates that are not ISO.
WITH spellings AS (
    SELECT DISTINCT trim({column}) AS text FROM csv_text WHERE {column} IS NOT NULL
)
SELECT
    CASE
        WHEN bool_and(text SIMILAR TO '[-+]?(0|[1-9]\d*)') THEN
            if(count(TRY_CAST(text AS BIGINT)) = count(*), 'BIGINT', 'VARCHAR')
        -- Where semicolons part the fields, 3.708 can mean 3708.
        WHEN $delimiter = ';' AND bool_and(text SIMILAR TO '-?(0|[1-9]\d{0,2}(\.\d\d\d)*)') THEN 'VARCHAR'
        WHEN bool_and(text SIMILAR TO '(?i)[-+]?(((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf)')
            AND count(TRY_CAST(text AS DOUBLE)) = count(*) THEN 'DOUBLE'
        WHEN bool_and(lower(text) IN ('true', 'false')) THEN 'BOOLEAN'
        WHEN bool_and(text SIMILAR TO '\d\d\d\d-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?Z?)?)?')
            AND count(TRY_CAST(text AS TIMESTAMP)) = count(*) THEN
            if(max(length(text)) = 10, 'DATE', 'TIMESTAMP')
        ELSE 'VARCHAR'
    END AS type,
    -- As numbers, the labels 1.1 and 1.10 would be one hospital.
    count(DISTINCT TRY_CAST(text AS DOUBLE)) < count(*) AS merges_as_double
FROM spellings;
