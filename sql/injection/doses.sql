-- Reads given_effects, cells and cell_outcomes, once for each worker.

-- One row is an effect on an outcome. `variant` is its position in the outcome's list.
CREATE TABLE effects AS FROM given_effects;

-- One row is an effect as it acts on one cell, at the cell's strength: the `ratio` that multiplies
-- its rate, odds or spread, and the `shift` that is added. `rate` is the extract's rate, proportion
-- or mean in the cell's cluster, or in the cell's band of it where the effect's strength has bands.
CREATE VIEW doses AS
WITH rates AS (
    SELECT outcome, cluster, band, sum(records * y) / nullif(sum(records * exposure), 0) AS rate
    FROM cell_outcomes
    JOIN cells USING (cell)
    GROUP BY ALL
)
SELECT
    outcome, variant, cell, cluster, band, y, exposure, spared_exposure, rate,
    effect_from, effect_until,
    greatest(1 - removed * strength, 0) * pow(ratio, strength) AS ratio,
    shift * strength AS shift
FROM cell_outcomes
JOIN cells USING (cell)
JOIN rates USING (outcome, cluster, band)
JOIN effects USING (outcome);

-- One row is the `chance` that an effect changes a copy of a cell. The files in rules/ add them.
-- A changed copy takes new_y and new_exposure. Where those are random they are NULL, and the rule
-- fills in what apply_counts.sql or apply_hazard.sql draws them with.
CREATE TABLE moves (
    outcome INTEGER, variant INTEGER, cell INTEGER, y DOUBLE, exposure DOUBLE, chance DOUBLE,
    new_y DOUBLE, new_exposure DOUBLE,
    ladder INTEGER, slots INTEGER,
    extra_hazard DOUBLE, hazard_before DOUBLE
);
