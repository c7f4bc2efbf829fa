-- Copies in, once for each core, the real records of a replay or a placebo trial. One row is a
-- sampled cell in a period, with the `units` that it really had then.
--
-- Example: 40 like stays in March and 35 in April are two rows, if those months are two periods.
CREATE TABLE observed AS
SELECT cluster, period, cell, own.units::INTEGER AS units
FROM given_observed AS own
JOIN sampled_cells USING (cell);
