-- Reads streams. Takes the extract's number of $clusters, and the number of $members that the trial has.
-- One row is a *member*: one of a replicate's clusters, which draws its records from the extract's
-- `cluster`. It is the `nth` to do so, counted from 0.
-- A trial with fewer members takes a random subset, and one with more draws them with replacement.
-- Either way, one more member leaves the others as they were.
CREATE OR REPLACE TABLE members AS
WITH
draws AS (
    SELECT replicate, number, uniform(stream, number) AS u
    FROM streams, range(greatest($clusters, $members)) AS numbers (number)
    WHERE purpose = 'members'
),
picks AS (
    SELECT
        replicate,
        if($members < $clusters, row_number() OVER (PARTITION BY replicate ORDER BY u) - 1, number)::INTEGER AS member,
        if($members > $clusters, floor(u * $clusters), number)::INTEGER AS cluster
    FROM draws
)
SELECT *, (row_number() OVER (PARTITION BY replicate, cluster ORDER BY member) - 1)::INTEGER AS nth
FROM picks
WHERE member < $members
ORDER BY replicate, member;

FROM members;
