-- Lists the functions that a user's expression can call, to find those that answer differently at
-- each call. One row is a function's name, with whether it does so. A macro comes with its bodies,
-- as they may call such a function.
--
-- Example: random has is_volatile true, and abs has it false. Neither has any macros.
SELECT
    lower(function_name) AS name,
    count(*) FILTER (stability = 'VOLATILE') > 0 AS is_volatile,
    coalesce(list(macro_definition) FILTER (macro_definition IS NOT NULL), []) AS macros
FROM duckdb_functions()
GROUP BY ALL;
