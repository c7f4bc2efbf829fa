-- Creates the {schema} that holds the results, apart from the user's own tables. The migrations
-- then create its tables.
--
-- Example: with "extract"."ehrpower", extract.duckdb gains an empty schema ehrpower, unless it has
-- one.
CREATE SCHEMA IF NOT EXISTS {schema};
