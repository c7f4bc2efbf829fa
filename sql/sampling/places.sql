-- Reads members and strata. Takes the number of $periods.
-- Every cell of every member in every period has a *place*, counted from 0 in the order of replicate,
-- member, period and cell. One number is then all that a weight needs beside it.
-- One row is a member in a period. A cell's place there is `origin` + cell.
CREATE OR REPLACE TABLE origins AS
WITH
clusters AS (
    SELECT cluster, sum(cells)::BIGINT AS size, sum(size) OVER (ORDER BY cluster)::BIGINT AS next_cell
    FROM strata
    GROUP BY cluster
)
SELECT
    replicate, member, cluster, period::INTEGER AS period,
    (sum(size) OVER (ORDER BY replicate, member, period) - next_cell)::INTEGER AS origin
FROM members
JOIN clusters USING (cluster), range($periods) AS periods (period);
