-- Frees the last batch's large tables before the next batch makes its own, which keeps memory flat.
--
-- Example: the weights of replicates 1 to 50 are dropped before those of 51 to 100 are drawn.
DROP TABLE IF EXISTS weights;
DROP TABLE IF EXISTS hits;
