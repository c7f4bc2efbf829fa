-- Reads doses. Takes the count $outcomes to which it applies.
-- Below a ratio of 1, a copy loses Binomial(y, 1 - ratio) events. Above it, a copy gains a Poisson
-- number, at ratio - 1 times its cluster's rate over its own exposure.

-- One row is a cell whose count can change, with the ladder of the change given that it is not 0.
CREATE TABLE count_doses AS
WITH laws AS (
    SELECT
        outcome, variant, cell, y, exposure,
        CASE WHEN ratio < 1 THEN y END AS trials,
        CASE WHEN ratio < 1 THEN 1 - ratio END AS loss,
        coalesce(trials * loss, (ratio - 1) * rate * exposure) AS mean,
        1 - coalesce(pow(1 - loss, trials), exp(-mean)) AS chance
    FROM doses
    WHERE list_contains($outcomes, outcome)
)
SELECT
    *,
    (dense_rank() OVER (ORDER BY trials, loss, mean))::INTEGER AS ladder,
    slots_for(2 + 4 * sqrt(mean)) AS slots
FROM laws
WHERE chance > 0;

INSERT INTO moves BY NAME
SELECT outcome, variant, cell, y, exposure, chance, ladder, slots FROM count_doses;

-- One row is a step of such a ladder (see random/ladders.sql).
CREATE TABLE count_steps AS
WITH
sizes AS (
    SELECT
        *,
        unnest(generate_series(
            greatest(mean - reach(mean), 1)::BIGINT, least(mean + reach(mean), trials)::BIGINT
        )) AS value
    FROM (SELECT DISTINCT ladder, slots, trials, loss, mean, chance FROM count_doses)
),
count_masses AS (
    SELECT
        ladder, slots, value,
        mass_of(CASE
            WHEN trials IS NULL THEN log_poisson(value, mean)
            ELSE log_binomial(value, trials, loss)
        END - ln(chance)) AS mass
    FROM sizes
)
SELECT steps.* REPLACE (CASE WHEN trials IS NULL THEN value ELSE -value END AS value)
FROM steps_of('count_masses') AS steps
JOIN (SELECT DISTINCT ladder, trials FROM count_doses) ON ladder = slot >> 32;
