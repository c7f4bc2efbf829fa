-- Reads given_rates, effects, cells and cell_outcomes, once for each worker.

-- One row is a band of a cluster, with the extract's rate, proportion or mean there.
CREATE TABLE rates AS SELECT outcome, cluster, band, rate FROM given_rates;

-- One row is an effect as it acts on one cell, at the cell's strength: the `ratio` that multiplies
-- its rate, odds or spread, and the `shift` that is added.
CREATE VIEW doses AS
SELECT
    outcome, variant, cell, y, exposure, spared_exposure, rate,
    effect_from, effect_until,
    greatest(1 - removed * strength, 0) * pow(ratio, strength) AS ratio,
    shift * strength AS shift
FROM cell_outcomes
JOIN cells USING (cell)
JOIN rates USING (outcome, cluster, band)
JOIN effects USING (outcome)
WHERE strength > 0;

-- One row is a dose that can move a proportion, to the `target` whose odds are `ratio` times as large.
CREATE VIEW odds_doses AS
SELECT *, ratio * rate / (1 - rate + ratio * rate) AS target
FROM doses
WHERE rate > 0 AND rate < 1;

-- One row is the `chance` that an effect changes a copy of a cell. The files in rules/ add them.
-- A changed copy takes new_y and new_exposure. Where those are random they are NULL, and the rule
-- fills in what apply_counts.sql or apply_hazard.sql draws them with.
CREATE TABLE moves (
    outcome INTEGER, variant INTEGER, cell INTEGER, y DOUBLE, exposure DOUBLE, chance DOUBLE,
    new_y DOUBLE, new_exposure DOUBLE,
    ladder INTEGER, slots INTEGER,
    extra_hazard DOUBLE, hazard_before DOUBLE
);
