-- Reads the settings that limits.sql changes, so that they can be put back. It gives one row.
--
-- Example: on a laptop, it may be (8, '12.4 GiB').
SELECT current_setting('threads') AS threads, current_setting('memory_limit') AS memory;
