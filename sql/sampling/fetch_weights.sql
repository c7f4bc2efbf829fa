-- Hands the resample to the analyses, before any effect. See weight_indexes.sql for the index.
--
-- Example: the row (7, 221) says that the cell with index 7 was drawn 221 times.
SELECT weight_index, weight FROM weights;
