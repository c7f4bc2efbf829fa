-- Lists the parts of a user's expression, so that one which depends on chance or the clock can be
-- refused: it would give other records in each run. The expression in $text is parsed, and none of
-- it is run. One row is a function that it calls, a bare name that it uses, or a sample that it
-- takes.
--
-- Example: round(age, 1) gives ('call', 'round', 2) and ('name', 'age', NULL).
SELECT
    CASE value ->> 'class' WHEN 'FUNCTION' THEN 'call' WHEN 'COLUMN_REF' THEN 'name' ELSE 'sample' END AS kind,
    lower(coalesce(value ->> 'function_name', value ->> '$.column_names[0]')) AS name,
    -- DuckDB 1 calls a function's arguments `children`, and DuckDB 2 `arguments`.
    json_array_length(coalesce(value -> 'arguments', value -> 'children')) AS arguments
-- The parse tree, with a row for each of its nodes.
FROM json_tree(json_serialize_sql('SELECT (' || $text || e'\n)'))
WHERE type = 'OBJECT' AND (
    key = 'sample'
    OR (value ->> 'class') = 'FUNCTION'
    OR ((value ->> 'class') = 'COLUMN_REF' AND json_array_length(value -> 'column_names') = 1)
)
ORDER BY id;
