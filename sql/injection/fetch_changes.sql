-- One row is a change (see changes.sql). The order is total, so that the fitters' sums come out the
-- same to the last bit in any batch.
SELECT outcome, replicate, variant, member, period, cell, y, exposure, weight
FROM changes
ORDER BY ALL;
