-- Defines how a uniform number u becomes a draw from any discrete distribution, by inverting its
-- cumulative distribution function (CDF). A CDF table cuts [0, 1) into steps, each as long as its
-- value is likely. To find the step that holds u by an equality join and not a search, [0, 1) is
-- also cut into equal slots, and a step is listed under each slot that it touches:
--
--     JOIN steps ON steps.slot = slot_of(cdf_table, slots, u) AND u >= low AND u < high
--
-- The number of slots affects only speed. It is a power of two, so that u * slots is exact.
--
-- Example: values 0, 1 and 2 with chances 0.5, 0.3 and 0.2 have the steps [0, 0.5), [0.5, 0.8) and
-- [0.8, 1). A u of 0.6 is in the third of 4 slots, which lists only the second step, so it draws 1.

CREATE MACRO slots_for(steps) AS (1 << ceil(log2(steps))::INTEGER);
CREATE MACRO slot_of(cdf_table, slots, u) AS pair(cdf_table, floor(u * slots)::BIGINT);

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

-- Makes CDF tables from the table named `masses` (cdf_table, slots, value, mass). One row is a step
-- in a slot.
CREATE MACRO steps_of(masses) AS TABLE
WITH
cumulated AS (
    SELECT
        cdf_table, slots, value, mass,
        sum(mass) OVER (PARTITION BY cdf_table ORDER BY value)::BIGINT AS so_far,
        sum(mass) OVER (PARTITION BY cdf_table)::BIGINT AS total
    FROM query_table(masses)
    WHERE mass > 0
),
steps AS (
    SELECT cdf_table, slots, value, (so_far - mass) / total AS low, so_far / total AS high
    FROM cumulated
)
SELECT
    unnest(range(slot_of(cdf_table, slots, low), pair(cdf_table, ceil(high * slots)::BIGINT))) AS slot,
    low,
    high,
    value::INTEGER AS value
FROM steps;
