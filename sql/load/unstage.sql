-- Drops the view of the source, once its rows are stored.
--
-- Example: afterwards, a new table that is itself called staged is found by that name.
DROP VIEW IF EXISTS temp.main.staged;
