-- Copies in the arm that the randomization gave to each trial cluster.
--
-- Example: the row (3, 0, 1) says that in replicate 3, the first hospital is in arm 1.
CREATE OR REPLACE TABLE arms AS SELECT replicate, trial_cluster, arm FROM given_arms;
