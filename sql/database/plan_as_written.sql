-- Makes a sampler's DuckDB stream the left side of each join past the right side, which it holds in
-- memory. It cannot tell how many random draws a query makes, and might otherwise hold them all. So
-- in the folders from random/ to injection/, write the larger side of a join first.
--
-- Example: in `draws JOIN guide`, the guide is held in memory, and the draws are not.
SET VARIABLE idle_optimizers = (
    SELECT string_agg(name, ',')
    FROM duckdb_optimizers()
    -- Besides those that reorder joins, the rest only add a third to the time for planning.
    WHERE name NOT IN (
        'column_lifetime', 'common_subexpressions', 'cte_inlining', 'deliminator',
        'expression_rewriter', 'filter_pushdown', 'statistics_propagation', 'unnest_rewriter',
        'unused_columns'
    )
);
SET disabled_optimizers = getvariable('idle_optimizers');

-- DuckDB 1.5 would take every ASOF join for a tiny one, having no estimates, and then crash.
SET asof_loop_join_threshold = 0;
