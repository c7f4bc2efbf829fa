-- Limits the database to $threads threads. Each sampler takes one, so that parallel jobs do not
-- compete for cores.
--
-- Example: with 1, every later query of this database runs on one core.
SET threads = $threads;
