-- Copies in the batch's randomization. One row is a cluster in a replicate.
CREATE OR REPLACE TABLE arms AS SELECT replicate, cluster, arm FROM given_arms;
