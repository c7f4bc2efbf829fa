-- Puts back each count that was hit, with its new value. Reads hits and hit_copies.
--
-- Example: at a ratio of 0.8, a stay with 2 falls that was hit comes back with 1 fall or none. It
-- loses exactly one with a chance of 0.32, and at least one with 0.36, so 1 has a chance of 8/9.

-- One row is a way for a count to change, with the CDF table of the change given that it is not 0.
CREATE OR REPLACE TABLE count_laws AS
SELECT *, (row_number() OVER ())::INTEGER AS cdf_table, slots_for(2 + 4 * sqrt(mean)) AS slots
FROM (
    SELECT loss, mean, any_value(if(loss > 0, y, NULL)) AS trials, any_value(chance) AS chance
    FROM hits
    WHERE mean IS NOT NULL
    GROUP BY ALL
);

-- One row is a step of such a table (see random/cdf_tables.sql).
CREATE OR REPLACE TABLE count_steps AS
WITH
sizes AS (
    SELECT
        *,
        unnest(generate_series(
            greatest(mean - reach(mean), 1)::BIGINT, least(mean + reach(mean), trials)::BIGINT
        )) AS value
    FROM count_laws
),
count_masses AS (
    SELECT
        cdf_table, slots, value,
        mass_of(CASE
            WHEN trials IS NULL THEN log_poisson(value, mean)
            ELSE log_binomial(value, trials, loss)
        END - ln(chance)) AS mass
    FROM sizes
)
FROM steps_of('count_masses');

-- One row, as in changes.sql, is the copies of a cell that come back with the same new count.
WITH slotted AS MATERIALIZED (
    SELECT
        outcome, replicate, variant, trial_cluster, period, cell, y, exposure, loss, u,
        slot_of(cdf_table, slots, u) AS slot
    FROM hit_copies
    JOIN count_laws USING (loss, mean)
)
SELECT
    outcome, replicate, variant, trial_cluster, period, cell,
    y + if(loss > 0, -value, value) AS y, exposure, count(*) AS weight
FROM slotted
JOIN count_steps USING (slot)
WHERE u >= low AND u < high
GROUP BY ALL;
