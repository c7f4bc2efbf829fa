-- Makes a sampler's DuckDB stream the left side of each join past the right side, which it holds in
-- memory. It cannot tell how many random draws a query makes, and might otherwise hold them all. So
-- in the folders from random/ to injection/, write the larger side of a join first.
--
-- Example: in `draws JOIN guide`, the guide is held in memory, and the draws are not.
SET disabled_optimizers = 'join_order,build_side_probe_side';
