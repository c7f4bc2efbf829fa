-- Reads streams. Takes the number of $clusters, and how many $draws each needs.
-- One row is a random number for a cluster in a replicate.
SELECT uniform(stream, pair(draw, cluster)) AS u
FROM streams, range($draws) AS draws (draw), range($clusters) AS clusters (cluster)
WHERE purpose = 'randomization'
ORDER BY draw, replicate, cluster;
