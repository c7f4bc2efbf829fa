-- Copies in the rate, proportion or mean that an effect starts from, once for each core. One row is
-- a band of a cluster, which is its records with a similar strength of effect.
--
-- Example: with an even effect there is one band, so a hospital with 30 deaths in 600 stays has one
-- row, with a rate of 0.05.
CREATE TABLE rates AS SELECT outcome, cluster, band, rate FROM given_rates;
