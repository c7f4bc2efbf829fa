-- Copies in the batch's randomization. One row is a member of a replicate.
CREATE OR REPLACE TABLE arms AS SELECT replicate, member, arm FROM given_arms;
