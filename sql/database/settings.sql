-- Stops DuckDB from downloading extensions, which a hospital's closed network does not allow. It
-- runs on every connection that ehrpower opens.
--
-- Example: a call to st_point(0, 0), from the spatial extension, fails and fetches nothing.
SET autoinstall_known_extensions = false;
