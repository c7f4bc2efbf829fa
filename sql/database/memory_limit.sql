-- Takes the $size of memory that this database may use. It lets go of cached blocks to fit.
SET memory_limit = $size;
