-- Reads chances.
-- One row is the number of `copies` that a dose changes, in a part of a lot.
--
-- Each copy changes independently, so a lot of weight w has Binomial(w, chance) hits. Binomials
-- add up, so the weight is drawn as its base-32 digits. All effects invert their binomial at the
-- same uniform, so a larger chance only ever adds hits.
CREATE OR REPLACE TABLE hits AS
WITH RECURSIVE
parts AS (
    SELECT
        chances.rowid AS dose,
        least(chance * lot.share, 1) AS p,
        lot.weight & (31::BIGINT << (5 * place)) AS trials,
        lot.stream AS stream,
        pair(8 * lot.state + place, lot.cell) AS unit
    FROM chances, range(7) AS places (place)
    WHERE trials > 0 AND p > 0
),
draws AS (
    SELECT dose, unit, trials, p, uniform(stream, unit) AS u FROM parts
),
-- From the lowest value that can happen, take each value's mass off u until it runs out.
walk AS (
    SELECT
        dose, unit, trials, p / (1 - p) AS odds,
        if(p = 1, trials, greatest(trials * p - reach(trials * p * (1 - p)), 0)::BIGINT) AS value,
        exp(log_binomial(value, trials, p)) AS mass,
        u
    FROM draws
    WHERE u >= 1 - trials * p  -- Below that there is surely no hit.
    UNION ALL
    SELECT dose, unit, trials, odds, value + 1, mass * odds * (trials - value) / (value + 1), u - mass
    FROM walk
    WHERE NOT walk_ends(u, mass, value, trials, odds)
)
SELECT chances.*, unit, value AS copies
FROM walk
JOIN chances ON chances.rowid = dose
WHERE value > 0 AND walk_ends(u, mass, value, trials, odds);
