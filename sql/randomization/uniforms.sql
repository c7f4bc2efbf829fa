-- Gives the randomization its random numbers. Reads streams. Takes the number of $trial_clusters,
-- and how many $draws each needs.
--
-- Example: matched pairs take 3 draws (a coin and two tie-breakers), so 55 hospitals make 165 rows
-- in each replicate.
SELECT uniform(stream, pair(draw, trial_cluster)) AS u
FROM streams, range($draws) AS draws (draw), range($trial_clusters) AS trial_clusters (trial_cluster)
WHERE purpose = 'randomization'
ORDER BY draw, replicate, trial_cluster;
