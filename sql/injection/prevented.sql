-- Reads weights, arms, schedule, streams and the cells. Takes $outcomes, $variants and $effects:
-- lists of equal length, which together give each effect of this type.
-- Adds two rows to changes for each treated cell that loses events: its copies go out with their
-- event, and come back without it.
--
-- Each copy loses its event independently, so a cell of weight w loses Binomial(w, effect). All
-- effects invert that distribution at the same uniform, so a larger effect only ever adds to the
-- events that a smaller one prevents.
INSERT INTO changes
WITH
effects AS (
    SELECT
        unnest($outcomes)::INTEGER AS outcome,
        unnest($variants)::INTEGER AS variant,
        unnest($effects)::DOUBLE AS effect
),
treated_events AS MATERIALIZED (
    SELECT outcome, replicate, period, cell, weight, y, exposure, spared_exposure, stream
    FROM weights
    JOIN (FROM cells JOIN cell_outcomes USING (cell) WHERE y > 0) USING (cell)
    JOIN (FROM arms JOIN schedule USING (arm) WHERE treated) USING (replicate, cluster, period)
    JOIN (FROM streams WHERE purpose = 'injection') USING (replicate)
),
binomials AS MATERIALIZED (
    SELECT
        weight,
        effect,
        weight * effect AS mean,
        reach(mean * (1 - effect)) AS width,
        (row_number() OVER (ORDER BY weight, effect))::INTEGER AS ladder,
        slots_for(width) AS slots
    FROM (SELECT DISTINCT weight FROM treated_events), (SELECT DISTINCT effect FROM effects)
    WHERE effect > 0
),
counts AS (
    SELECT
        ladder, slots, weight, effect,
        unnest(generate_series(greatest(mean - width, 0)::BIGINT, least(mean + width, weight)::BIGINT)) AS value
    FROM binomials
),
binomial_masses AS (
    SELECT
        ladder, slots, value,
        CASE WHEN effect = 1 THEN (value = weight)::BIGINT ELSE mass_of(
            lgamma(weight + 1) - lgamma(value + 1) - lgamma(weight - value + 1)
            + value * ln(effect) + (weight - value) * ln(1 - effect)
        ) END AS mass
    FROM counts
),
seeded AS (
    SELECT * REPLACE (splitmix(stream, pair(outcome, period)) AS stream) FROM treated_events
),
draws AS (
    SELECT *, uniform(stream, cell) AS u FROM seeded
),
losses AS MATERIALIZED (
    SELECT outcome, replicate, variant, period, cell, y, exposure, spared_exposure, value AS lost
    FROM draws
    JOIN (FROM effects JOIN binomials USING (effect)) USING (outcome, weight)
    JOIN steps_of('binomial_masses') ON slot = slot_of(ladder, slots, u) AND u >= low AND u < high
    WHERE value > 0
)
SELECT outcome, replicate, variant, period, cell, y, exposure, -lost FROM losses
UNION ALL
SELECT outcome, replicate, variant, period, cell, 0, spared_exposure, lost FROM losses;
