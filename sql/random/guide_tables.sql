-- Defines a quicker form of the CDF tables in cdf_tables.sql, for the distributions that are drawn
-- from millions of times. It gives the same draws. A guide table has exactly one row for each slot,
-- numbered without gaps, so DuckDB finds a slot by its position. The row has the `value` at the
-- start of the slot, and the `edge` where that value's step ends. That settles every draw before
-- `sure_below`, where a third step starts. The others, about one in a hundred, are left to
-- sampling/settle.sql. A place in [0, 1) is a whole number of 2^-53ths, as random_bits gives it.
--
-- Example: values 0, 1 and 2 with chances 0.5, 0.3 and 0.2 have edges at 0.5, 0.8 and 1. The last
-- of 4 slots starts at 0.75, so it has the value 1 and the edge 0.8. A draw of 0.9 is past it, and
-- is 2.

-- How many of a draw's 53 bits are left over when it has picked one of at least this many slots.
CREATE MACRO shift_for(slots) AS (53 - ceil(log2(slots)))::BIGINT;
CREATE MACRO slot_count(shift) AS 1::BIGINT << (53 - shift);

-- Makes steps from the table named `masses` (first_slot, shift, value, mass), in which the values
-- of each distribution are consecutive. One row is a value, with the slot in which its step starts.
CREATE MACRO exact_steps_of(masses) AS TABLE
WITH cumulated AS (
    SELECT
        first_slot, shift, value, mass,
        sum(mass) OVER (PARTITION BY first_slot ORDER BY value)::BIGINT AS so_far,
        sum(mass) OVER (PARTITION BY first_slot)::BIGINT AS total
    FROM query_table(masses)
)
SELECT
    first_slot, shift, value::INTEGER AS value,
    ceil((so_far - mass) / total * 9007199254740992)::BIGINT AS low,
    ceil(so_far / total * 9007199254740992)::BIGINT AS edge,
    first_slot + (low >> shift) AS slot,
    -- Whether it lies inside its slot, so that the step after it is at least the third there.
    (low - 1) >> shift = edge >> shift AS is_inside
FROM cumulated;

CREATE MACRO guide_of(steps) AS TABLE
WITH starts AS (
    SELECT
        first_slot + unnest(range(((low - 1) >> shift) + 1, ((edge - 1) >> shift) + 1)) AS slot,
        value, edge
    FROM query_table(steps)
)
SELECT slot, value, edge, coalesce(third, 9007199254740992) AS sure_below
FROM starts
LEFT JOIN (SELECT slot, min(edge) AS third FROM query_table(steps) WHERE is_inside GROUP BY slot)
    USING (slot);

-- One row is a step inside a slot, with how far its edge is beyond the slot's `sure_below`.
CREATE MACRO inside_of(steps) AS TABLE
SELECT slot, edge - min(edge) OVER (PARTITION BY slot) AS edge_beyond
FROM query_table(steps)
WHERE is_inside;
