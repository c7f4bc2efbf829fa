-- Reads a text {column} of {table}. One row is one of its values, up to $most of them.
SELECT DISTINCT {column} FROM {table} WHERE {column} IS NOT NULL LIMIT $most;
