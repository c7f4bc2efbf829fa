-- Reads weights and cell_outcomes. Stands for moving/doses.sql and keep.sql where no rate moves.

CREATE OR REPLACE TABLE targets (
    outcome INTEGER, replicate INTEGER, member INTEGER, period INTEGER, kept DOUBLE, added DOUBLE
);

CREATE OR REPLACE TABLE moved (
    outcome INTEGER, replicate INTEGER, member INTEGER, period INTEGER, cell INTEGER,
    y DOUBLE, exposure DOUBLE, weight INTEGER
);

-- One row is a *lot*: the copies of a cell, in a member and period, that have the same outcome.
CREATE OR REPLACE VIEW lots AS
SELECT
    outcome, replicate, member, period, cell, 0 AS state, y, exposure, spared_exposure, size,
    strength, band, weight
FROM weights
JOIN cell_outcomes USING (cell);
