-- Draws how many copies each applied effect changes, which are its hits. Each copy changes
-- independently, so w copies have Binomial(w, chance) hits. Binomials add up, so w is drawn in
-- parts, by its base-32 digits. All sizes of effect invert their binomial at the same uniform, so a
-- larger one only ever adds hits. One row is a part with at least one hit.
--
-- {chances} is the union of the outcomes' files in rules/. One row of it is the `chance` that an
-- applied effect changes each of a set of cell copies. A changed copy takes new_y and new_exposure.
-- Where those are random they are NULL, and the rule adds the columns that apply_counts.sql,
-- apply_hazard.sql or apply_levels.sql draws them with.
--
-- Example: of 10 infected copies, preventing 10% might hit 1, and preventing 30% then hits 1 or
-- more.
CREATE OR REPLACE TABLE hits AS
WITH RECURSIVE
parts AS (
    SELECT
        * EXCLUDE (cell_copies, digit),
        cell_copies.replicate, cell_copies.trial_cluster, cell_copies.period, cell_copies.cell,
        cell_copies.copy_stream, cell_copies.stream,
        least(chance * cell_copies.share, 1) AS p,
        cell_copies.weight & (31::BIGINT << (5 * digit)) AS trials,
        pair(8 * cell_copies.state + digit, cell_copies.cell) AS unit
    FROM ({chances}), range($digits) AS digits (digit)
    WHERE trials > 0 AND p > 0
),
draws AS MATERIALIZED (
    SELECT * EXCLUDE (stream), row_number() OVER () AS part
    FROM (SELECT *, uniform(stream, unit) AS u FROM parts)
    WHERE u >= 1 - trials * p  -- Below that there is surely no hit.
),
-- From the lowest value that can happen, take each value's mass off u until it runs out.
walk AS (
    SELECT
        part, trials, p / (1 - p) AS odds,
        if(p = 1, trials, greatest(trials * p - reach(trials * p * (1 - p)), 0)::BIGINT) AS value,
        exp(if(value = 0, trials * ln(1 - p), log_binomial(value, trials, p))) AS mass,
        u
    FROM draws
    UNION ALL
    SELECT part, trials, odds, value + 1, mass * odds * (trials - value) / (value + 1), u - mass
    FROM walk
    WHERE NOT walk_ends(u, mass, value, trials, odds)
),
ends AS (
    SELECT part, value::INTEGER AS copies
    FROM walk
    WHERE value > 0 AND walk_ends(u, mass, value, trials, odds)
)
SELECT * EXCLUDE (part, p, trials, u) FROM draws JOIN ends USING (part);
