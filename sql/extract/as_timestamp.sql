-- An expression: text in {column} that starts with a four-digit year, as a timestamp.
-- DuckDB would also read 01-02-03 as a date, and that one is ambiguous.
TRY_CAST(if(regexp_matches({column}::VARCHAR, '^\s*\d\d\d\d[-/]'), {column}::VARCHAR, NULL) AS TIMESTAMP)
