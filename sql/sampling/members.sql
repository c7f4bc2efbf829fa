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

-- One row is a member's random stream for one purpose. Units tell clusters apart within a stream,
-- so only a cluster that comes again needs another.
CREATE OR REPLACE TABLE member_streams AS
SELECT
    replicate, member, cluster, purpose,
    if(nth = 0, stream, splitmix(stream, pair(2147483647, nth))) AS stream
FROM members
JOIN streams USING (replicate);

FROM members;
