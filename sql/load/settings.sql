-- Takes the $threads and the $memory that a load may use. Past that, it spills beside the database.
SET threads = $threads;
SET memory_limit = $memory;
-- It would compute the macros' slow branches for every value.
SET disabled_optimizers = 'common_subexpressions';
-- Trying these costs time, and saves little on an extract.
SET disabled_compression_methods = 'fsst,alprd';
