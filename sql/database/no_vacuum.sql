-- Stops checkpoints from merging a table's row groups, which holds several in memory at once.
SET max_vacuum_tasks = 0;
