-- Gives the random numbers from which true rates are drawn. Draw 0 is for a trial cluster's own
-- true rate, and draw p + 1 for its drift in period p. Reads cluster_streams. Takes the number of
-- $outcomes, and how many $draws a trial cluster needs for each.
--
-- Example: one outcome over 2 periods takes 3 draws, so 55 hospitals make 165 rows in each
-- replicate.
WITH outcome_streams AS MATERIALIZED (
    SELECT outcome, replicate, trial_cluster, cluster, splitmix(stream, outcome) AS stream
    FROM cluster_streams, range($outcomes) AS outcomes (outcome)
    WHERE purpose = 'targets'
)
SELECT uniform(stream, pair(draw, cluster)) AS u
FROM outcome_streams, range($draws) AS draws (draw)
ORDER BY outcome, replicate, trial_cluster, draw;
