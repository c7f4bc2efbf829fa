-- Reads member_streams. Takes the number of $outcomes, and how many $draws a member needs for each.
-- One row is a random number. Draw 0 is for the member's true rate, and draw p + 1 for period p's drift.
WITH outcome_streams AS MATERIALIZED (
    SELECT outcome, replicate, member, cluster, splitmix(stream, outcome) AS stream
    FROM member_streams, range($outcomes) AS outcomes (outcome)
    WHERE purpose = 'targets'
)
SELECT uniform(stream, pair(draw, cluster)) AS u
FROM outcome_streams, range($draws) AS draws (draw)
ORDER BY outcome, replicate, member, draw;
