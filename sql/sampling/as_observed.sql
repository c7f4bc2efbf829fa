-- Reads origins, cells and quotas. For a placebo trial, in place of resampling.
-- One row is a cell of a member with its real records, in the one period that its stratum has.
CREATE OR REPLACE TABLE weights AS
SELECT replicate, member, period, cell, origin + cell AS place, records::INTEGER AS weight
FROM origins
JOIN cells USING (cluster)
JOIN quotas USING (period, stratum);
