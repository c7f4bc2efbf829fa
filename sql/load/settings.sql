-- Sets DuckDB up for a load, with so many $threads and so much $memory. Past that memory, it spills
-- to the disk beside the database, so a file of any size can be loaded.
--
-- Example: with 2 and '1GiB', a load uses at most two cores, and memory_limit reads '1.0 GiB'.
SET threads = $threads;
SET memory_limit = $memory;

-- This optimizer would compute the slow branches of the macros for every value.
SET disabled_optimizers = 'common_subexpressions';

-- Trying these two kinds of compression costs time, and saves little on an extract.
SET disabled_compression_methods = 'fsst,alprd';
