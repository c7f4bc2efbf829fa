-- Picks the hospitals of each simulated trial. One row is a trial cluster: one of a replicate's
-- clusters, which draws its records from the extract's `cluster`, and is the `nth` to do so,
-- counted from 0. A trial with fewer clusters than the extract takes a random subset, and one with
-- more draws them with replacement. Either way, a trial with one more cluster keeps the same ones
-- and adds to them. Reads streams. Takes the extract's number of $clusters, and the number of
-- $trial_clusters.
--
-- Example: from 4 hospitals, a trial of 6 might draw the hospitals 2, 0, 2, 3, 1, 0. Their nth are
-- 0, 0, 1, 0, 0, 1.
CREATE OR REPLACE TABLE trial_clusters AS
WITH
draws AS (
    SELECT replicate, number, uniform(stream, number) AS u
    FROM streams, range(greatest($clusters, $trial_clusters)) AS numbers (number)
    WHERE purpose = 'trial_clusters'
),
picks AS (
    SELECT
        replicate,
        if(
            $trial_clusters < $clusters,
            row_number() OVER (PARTITION BY replicate ORDER BY u) - 1,
            number
        )::INTEGER AS trial_cluster,
        if($trial_clusters > $clusters, floor(u * $clusters), number)::INTEGER AS cluster
    FROM draws
)
SELECT
    *,
    (row_number() OVER (PARTITION BY replicate, cluster ORDER BY trial_cluster) - 1)::INTEGER AS nth
FROM picks
WHERE trial_cluster < $trial_clusters
ORDER BY replicate, trial_cluster;

-- One row is a trial cluster's random stream for one purpose. A draw's unit already tells the
-- extract's clusters apart, so only a cluster that comes again needs another stream.
CREATE OR REPLACE TABLE cluster_streams AS
SELECT
    replicate, trial_cluster, cluster, purpose,
    if(nth = 0, stream, splitmix(stream, pair(2147483647, nth))) AS stream
FROM trial_clusters
JOIN streams USING (replicate);

FROM trial_clusters;
