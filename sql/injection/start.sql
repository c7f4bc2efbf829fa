-- An effect never rewrites the weights, which all scenarios share. It lists its changes to them.
-- One row is a number of copies of a cell that an injection adds with these values, or takes away
-- if the weight is negative. `variant` is the effect's position in its outcome's list.
CREATE OR REPLACE TABLE changes (
    outcome INTEGER, replicate INTEGER, variant INTEGER, period INTEGER, cell INTEGER,
    y DOUBLE, exposure DOUBLE, weight INTEGER
);
