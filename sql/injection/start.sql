-- Makes the table that the files in rules/ fill. One row is the `chance` that an applied effect
-- changes each of a set of cell copies. A changed copy takes new_y and new_exposure. Where those
-- are random they are NULL, and the rule fills in what apply_counts.sql, apply_hazard.sql or
-- apply_levels.sql draws them with.
--
-- Example: preventing 20% of infections gives an infected cell a chance of 0.2, with new_y = 0.
CREATE OR REPLACE TABLE chances (
    outcome INTEGER, variant INTEGER,
    cell_copies STRUCT(
        replicate INTEGER, trial_cluster INTEGER, period INTEGER, cell INTEGER, state INTEGER,
        weight INTEGER, share DOUBLE, stream UBIGINT, copy_stream UBIGINT
    ),
    y DOUBLE, exposure DOUBLE, chance DOUBLE,
    new_y DOUBLE, new_exposure DOUBLE,
    loss DOUBLE, mean DOUBLE,
    extra_hazard DOUBLE, hazard_from DOUBLE,
    move STRUCT(cdf_table INTEGER, slots INTEGER, odds DOUBLE, edge DOUBLE, span DOUBLE)
);
