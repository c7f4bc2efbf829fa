-- Drops the {table} that is to be replaced, in a transaction that is then undone, to see whether
-- the rules can still be read without it.
--
-- Example: if the stays are a view of baseline, they can no longer be described.
DROP TABLE {table};
