-- Copies in given_rates, once for each worker.
-- One row is a band of a cluster, with the extract's rate, proportion or mean there.
CREATE TABLE rates AS SELECT outcome, cluster, band, rate FROM given_rates;
