-- One row is the `chance` that a dose changes a copy in a lot. The files in rules/ add them.
-- A changed copy takes new_y and new_exposure. Where those are random they are NULL, and the rule
-- fills in what apply_counts.sql or apply_hazard.sql draws them with.
CREATE OR REPLACE TABLE chances (
    outcome INTEGER, variant INTEGER,
    lot STRUCT(
        replicate INTEGER, member INTEGER, period INTEGER, cell INTEGER, state INTEGER,
        weight INTEGER, share DOUBLE, stream UBIGINT, copy_stream UBIGINT
    ),
    y DOUBLE, exposure DOUBLE, chance DOUBLE,
    new_y DOUBLE, new_exposure DOUBLE,
    loss DOUBLE, mean DOUBLE,
    extra_hazard DOUBLE, hazard_from DOUBLE
);
