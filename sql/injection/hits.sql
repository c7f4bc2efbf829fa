-- Reads weights, arms, schedule, streams, effects and moves.
-- One row is the number of copies that an effect changes, in a part of a treated cell.
--
-- Each copy changes independently, so a cell of weight w has Binomial(w, chance) hits. Binomials
-- add up, so the weight is drawn as its base-32 digits, which keeps the ladders few. All effects
-- invert their binomial at the same uniform, so a larger chance only ever adds hits.
CREATE OR REPLACE TABLE hits AS
WITH
-- The clusters that can be treated, in a random order from 0 to 1. An effect reaches those below
-- its share of clusters: that share of them exactly, rounded up or down at random.
queue AS (
    SELECT
        replicate, cluster, arm,
        (
            row_number() OVER (PARTITION BY replicate ORDER BY uniform(stream, cluster + 1))
            - 1 + uniform(stream, 0)
        ) / count(*) OVER (PARTITION BY replicate) AS place_in_queue
    FROM arms
    JOIN (FROM streams WHERE purpose = 'reach') USING (replicate)
    WHERE arm IN (SELECT arm FROM schedule WHERE treated)
),
reached AS (
    SELECT outcome, replicate, period, cluster, splitmix(stream, pair(outcome, period)) AS stream
    FROM queue
    JOIN (FROM schedule WHERE treated) USING (arm)
    JOIN (FROM streams WHERE purpose = 'injection') USING (replicate)
    JOIN (SELECT DISTINCT outcome, share_of_clusters FROM effects) ON place_in_queue <= share_of_clusters
),
treated AS MATERIALIZED (
    SELECT outcome, replicate, period, cell, weight, stream
    FROM weights
    JOIN (SELECT DISTINCT outcome, cell, cluster FROM moves JOIN cells USING (cell)) USING (cell)
    JOIN reached USING (outcome, replicate, period, cluster)
),
parts AS (
    SELECT *, weight & (31::BIGINT << (5 * place)) AS trials, pair(place, cell) AS unit
    FROM treated, range(7) AS places (place)
    WHERE trials > 0
),
draws AS MATERIALIZED (
    SELECT outcome, replicate, period, cell, unit, trials, uniform(stream, unit) AS u FROM parts
),
chances AS MATERIALIZED (
    SELECT outcome, variant, cell, least(chance * share_of_records, 1) AS chance
    FROM moves
    JOIN effects USING (outcome, variant)
    WHERE chance * share_of_records > 0
),
binomials AS MATERIALIZED (
    SELECT
        trials,
        chance,
        trials * chance AS mean,
        reach(mean * (1 - chance)) AS width,
        (row_number() OVER (ORDER BY trials, chance))::INTEGER AS ladder,
        slots_for(least(trials, width / 2)) AS slots
    FROM (
        SELECT DISTINCT trials, chance
        FROM (SELECT DISTINCT outcome, cell, trials FROM draws)
        JOIN chances USING (outcome, cell)
    )
),
counts AS (
    SELECT
        ladder, slots, trials, chance,
        unnest(generate_series(greatest(mean - width, 0)::BIGINT, least(mean + width, trials)::BIGINT)) AS value
    FROM binomials
),
binomial_masses AS (
    SELECT ladder, slots, value, mass_of(log_binomial(value, trials, chance)) AS mass FROM counts
),
laddered AS MATERIALIZED (
    SELECT outcome, replicate, variant, period, cell, unit, u, slot_of(ladder, slots, u) AS slot
    FROM draws
    JOIN chances USING (outcome, cell)
    JOIN binomials USING (trials, chance)
)
SELECT outcome, replicate, variant, period, cell, unit, value AS copies
FROM laddered
JOIN (FROM steps_of('binomial_masses') WHERE value > 0) USING (slot)
WHERE u >= low AND u < high;
