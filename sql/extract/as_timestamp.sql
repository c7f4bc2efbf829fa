-- Reads dates that are stored as text in {column}. This expression takes only those that start with
-- a four-digit year. DuckDB would read others too, but their order is in doubt.
--
-- Example: '2020-03-04' gives midnight on 4 March 2020, and '01-02-03' gives NULL.
TRY_CAST(if(regexp_matches({column}::VARCHAR, '^\s*\d\d\d\d[-/]'), {column}::VARCHAR, NULL) AS TIMESTAMP)
