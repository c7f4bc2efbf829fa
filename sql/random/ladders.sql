-- Defines how a uniform u becomes a draw from any discrete distribution, by inverting its CDF.
--
-- A *ladder* cuts [0, 1) into steps, each as long as its value is likely. To find the step that
-- holds u with an equality join and not a search, [0, 1) is also cut into equal *slots*, and a
-- step is listed under each slot that it touches:
--
--     JOIN steps ON steps.slot = slot_of(ladder, slots, u) AND u >= steps.low AND u < steps.high
--
-- The number of slots affects only speed. It is a power of two, so that u * slots is exact.

CREATE MACRO slots_for(steps) AS (1 << ceil(log2(steps))::INTEGER);
CREATE MACRO slot_of(ladder, slots, u) AS pair(ladder, floor(u * slots)::BIGINT);

-- A probability as a whole number of 2^-40ths. Whole numbers add up the same in any order.
CREATE MACRO mass_of(log_probability) AS round(exp(log_probability) * 1099511627776)::BIGINT;

CREATE MACRO log_poisson(value, mean) AS value * ln(mean) - mean - lgamma(value + 1);
CREATE MACRO log_binomial(value, trials, chance) AS CASE
    WHEN chance < 1 THEN lgamma(trials + 1) - lgamma(value + 1) - lgamma(trials - value + 1)
        + value * ln(chance) + (trials - value) * ln(1 - chance)
    WHEN value = trials THEN 0
    ELSE '-infinity'::DOUBLE
END;

-- How far from its mean a Poisson or binomial count can be and still have any such mass.
CREATE MACRO reach(variance) AS 8 * sqrt(variance) + 12;

-- Whether a walk up a binomial's CDF, with `u` still to cover, stops at this value. Rounding can
-- leave a trace of u, so it also stops where the upper tail has run out.
CREATE MACRO walk_ends(u, mass, value, trials, odds) AS
    u < mass OR value >= trials OR (mass < 1e-18 AND value > odds * (trials - value));

-- Reads the table named `masses` (ladder, slots, value, mass). One row is a step in a slot.
CREATE MACRO steps_of(masses) AS TABLE
WITH
climbed AS (
    SELECT
        ladder, slots, value, mass,
        sum(mass) OVER (PARTITION BY ladder ORDER BY value)::BIGINT AS so_far,
        sum(mass) OVER (PARTITION BY ladder)::BIGINT AS total
    FROM query_table(masses)
    WHERE mass > 0
),
steps AS (
    SELECT ladder, slots, value, (so_far - mass) / total AS low, so_far / total AS high
    FROM climbed
)
SELECT
    unnest(range(slot_of(ladder, slots, low), pair(ladder, ceil(high * slots)::BIGINT))) AS slot,
    low,
    high,
    value::INTEGER AS value
FROM steps;
