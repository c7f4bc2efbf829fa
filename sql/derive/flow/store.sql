-- Keeps the flow of a derived {table} as its comment, which goes when the table is replaced.
--
-- Example: afterwards duckdb_tables() shows the {text} as the comment of baseline.
COMMENT ON TABLE {table} IS {text};
