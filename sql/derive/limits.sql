-- Limits a derivation to so many $threads and so much $memory. Past that memory it spills to the
-- disk beside the database.
--
-- Example: with 2 and '1GiB', ten million stays are sorted in pieces, on two cores.
SET threads = $threads;
SET memory_limit = $memory;
