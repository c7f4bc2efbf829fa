-- Takes the number of $threads that this database may use.
SET threads = $threads;
