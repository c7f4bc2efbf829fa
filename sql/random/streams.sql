-- Takes $seed and the batch's $first and $last replicate.
-- One row is the random stream of one purpose in one replicate.
-- A purpose keeps its number for good, so that a new one leaves the others' draws alone.
CREATE OR REPLACE TABLE streams AS
WITH
purposes (purpose, number) AS (
    VALUES ('poisson', 1), ('top-up', 2), ('randomization', 3), ('injection', 4),
        ('copies', 5), ('reach', 6), ('members', 7), ('targets', 8), ('moving', 9),
        ('moved copies', 10)
),
study AS (
    SELECT splitmix($seed, 1) AS stream
),
replicates AS (
    SELECT replicate::INTEGER AS replicate, splitmix(stream, replicate) AS stream
    FROM study, generate_series($first, $last) AS batch (replicate)
)
SELECT replicate, purpose, splitmix(stream, number) AS stream
FROM replicates, purposes;
