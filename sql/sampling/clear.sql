-- Frees the last batch's large tables before the next batch makes its own.
DROP TABLE IF EXISTS weights;
DROP TABLE IF EXISTS chances;
DROP TABLE IF EXISTS hits;
DROP TABLE IF EXISTS changes;
