-- Draws how many copies each applied effect changes, which are its hits. Each copy changes
-- independently, so w copies have Binomial(w, chance) hits. Binomials add up, so w is drawn in
-- parts, by its base-32 digits. All sizes of effect invert their binomial at the same uniform, so a
-- larger one only ever adds hits. One row is a part with at least one hit. Reads chances.
--
-- Example: of 10 infected copies, preventing 10% might hit 1, and preventing 30% then hits 1 or
-- more.
CREATE OR REPLACE TABLE hits AS
WITH RECURSIVE
parts AS (
    SELECT
        chances.rowid AS applied_effect,
        least(chance * cell_copies.share, 1) AS p,
        cell_copies.weight & (31::BIGINT << (5 * digit)) AS trials,
        cell_copies.stream AS stream,
        pair(8 * cell_copies.state + digit, cell_copies.cell) AS unit
    FROM chances, range(7) AS digits (digit)
    WHERE trials > 0 AND p > 0
),
draws AS (
    SELECT applied_effect, unit, trials, p, uniform(stream, unit) AS u FROM parts
),
-- From the lowest value that can happen, take each value's mass off u until it runs out.
walk AS (
    SELECT
        applied_effect, unit, trials, p / (1 - p) AS odds,
        if(p = 1, trials, greatest(trials * p - reach(trials * p * (1 - p)), 0)::BIGINT) AS value,
        exp(log_binomial(value, trials, p)) AS mass,
        u
    FROM draws
    WHERE u >= 1 - trials * p  -- Below that there is surely no hit.
    UNION ALL
    SELECT
        applied_effect, unit, trials, odds,
        value + 1, mass * odds * (trials - value) / (value + 1), u - mass
    FROM walk
    WHERE NOT walk_ends(u, mass, value, trials, odds)
)
SELECT chances.*, unit, value AS copies
FROM walk
JOIN chances ON chances.rowid = applied_effect
WHERE value > 0 AND walk_ends(u, mass, value, trials, odds);
